"""Checks incoming events, puts them in one order, and writes the journal."""
