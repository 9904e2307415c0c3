"""Bounds on a problem whose scenarios are too many to enumerate, from samples or from cells."""
