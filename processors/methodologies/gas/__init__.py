"""The NGX natural gas indices."""
