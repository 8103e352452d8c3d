"""The read model: what an API node knows of the outputs."""
