"""Pipeline crude: the ICE NGX indices, the older NGX indices and the WAP indicators."""
