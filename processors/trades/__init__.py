"""Keeps a market's trades, decides where each one counts, and keeps the running sums in step."""
