"""Compiled linear algebra: sparse vectors and the LU factors of a basis."""
