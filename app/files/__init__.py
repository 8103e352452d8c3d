"""Contributors' files, as they really come, read a row at a time."""
