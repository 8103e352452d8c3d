"""One folder for each built-in methodology, with its definition, its rules and its indices."""
