"""What to read from a result: the solution by name, its ranges, and the cause of infeasibility."""
