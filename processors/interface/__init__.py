"""What a methodology is written against."""
