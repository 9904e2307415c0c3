"""Outer linearization: the L-shaped and the bundle method."""
