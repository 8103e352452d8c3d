"""Commands, HTTP, the board, file readers and the simulated market."""
