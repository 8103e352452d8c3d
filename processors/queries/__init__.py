"""Questions that are answered with the engine's own rules, and that change nothing."""
