"""Runs the journal through the engine, for the calculators and for every check."""
