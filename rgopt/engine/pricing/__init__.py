"""Choosing what moves next."""
