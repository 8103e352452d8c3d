"""Signed values: the keys, the JWS, and the journal record that each value follows from."""
