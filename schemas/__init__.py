"""The shapes of events, values and index definitions."""
