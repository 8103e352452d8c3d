"""Loading history from files into an empty installation."""
