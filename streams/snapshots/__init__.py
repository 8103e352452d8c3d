"""Copies of a calculator's state outside Redis, so that recovery replays only the end of the journal."""
