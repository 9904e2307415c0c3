"""SciPy's `minimize` and `linprog`. Their public names are those in `rgopt`."""
