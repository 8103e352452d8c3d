"""Values and explanations, laid out for a terminal or a spreadsheet."""
