"""The interior start: a primal-dual barrier path to the optimal face. `start.py` is the way in.

An active-set method needs a step for each kink that it meets. Rounding all kinks off at once finds the face
in a few dozen Newton steps, whatever the mix of kinks, bounds, squares and rows.
"""
