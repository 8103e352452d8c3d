"""Publishes what a replay gives, exactly once, and saves its state to Redis."""
