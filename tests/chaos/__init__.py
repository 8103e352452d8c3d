"""Real faults, done from outside to real brokers, Redis and workers under load. `make chaos` is the long run."""
