"""A user's own volume-weighted average in fixed intervals."""
