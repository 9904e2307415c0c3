"""Recover the bounds and kinks that an LP or QP spells out as rows and columns. `chain.py` is the way in."""
