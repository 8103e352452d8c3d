"""A simulated market for the demo. Every price and trade in it is invented."""
