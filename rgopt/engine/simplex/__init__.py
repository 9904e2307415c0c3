"""Long primal and dual simplex steps for piecewise-linear costs, and phase 1 of either."""
