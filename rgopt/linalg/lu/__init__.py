"""Sparse LU factors of a square matrix whose columns are replaced one at a time."""
