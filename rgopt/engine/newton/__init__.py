"""Newton's equations in the full space, for the interior path, its face and large subspaces.

The unknowns are numbered like the variables: the step of each column, and then minus each row's multiplier.
"""
