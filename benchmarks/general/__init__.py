"""HiGHS, PIQP, Clarabel and OSQP behind one interface, in a module each.

A module's `solve(programs, time_limit, tolerance, **settings)` takes LPs or QPs with the same matrix, sets
the solver up for the first, and reaches the others by its update calls. A `tolerance` of None leaves the
defaults. The clock covers the solver's own calls, and not the conversion of the data.
"""
