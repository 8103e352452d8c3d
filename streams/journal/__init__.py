"""What is stored: the journal's records, the trail and the outputs."""
