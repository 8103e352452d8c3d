"""A catalogue as the engine uses it: its methods, markets, names and calendars."""
