"""A start by coordinate descent, for data matrices. `start.py` is the way in."""
