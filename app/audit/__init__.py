"""Answers from the journal: how a value came about, what became of a row, and whether it all still adds up."""
