"""The classical reductions, which fix columns, drop rows and substitute. `reduction.py` is the way in."""
