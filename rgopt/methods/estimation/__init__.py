"""Bounds on a problem whose scenarios are too many to visit, from samples or from cells."""
