"""The problem as the engine holds it: one standard form in the caller's units, and its scaled tables."""
