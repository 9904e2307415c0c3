"""The caller's functions: their calls, their noise, their derivatives, and what may be wrong with them."""
