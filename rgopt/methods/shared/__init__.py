"""What the methods have in common: the best point and the bounds, sources of cuts, and masters."""
