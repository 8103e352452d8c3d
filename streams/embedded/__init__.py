"""The feed in one process, over a SQLite journal and a bundled Redis-compatible server."""
