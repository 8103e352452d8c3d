"""The Alberta electricity RRO indices."""
