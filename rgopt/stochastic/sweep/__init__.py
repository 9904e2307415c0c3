"""The compiled loop over scenario LPs: load the next one, solve it, prove the answer, add it up."""
