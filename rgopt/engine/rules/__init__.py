"""Pricing rules that choose a direction for many variables at once; docs/pricing.md has the mathematics."""
