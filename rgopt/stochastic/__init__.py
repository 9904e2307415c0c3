"""Two-stage programs: their scenarios, the evaluation of these, and what is derived from them."""
