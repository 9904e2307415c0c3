"""(RG2): choosing what leaves its kink. docs/pricing.md has the mathematics of the rules."""
