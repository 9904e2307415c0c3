"""Superbasics: minimizing a smooth function together with the piecewise-linear costs."""
