"""Reads catalogue files, and finds the methodologies and calendars that they name."""
