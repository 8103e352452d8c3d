"""The engine and the methodologies: events in, values out. No clock, randomness or I/O."""
