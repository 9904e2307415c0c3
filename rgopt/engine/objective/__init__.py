"""The smooth part f of the objective: its values, its gradient, and its curvature."""
