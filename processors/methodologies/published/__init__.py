"""Other publishers' prices, averaged or passed through (NGX guide, Appendix B)."""
