"""Why a batch of steps returned. These are plain numbers, because kernels return them."""

# The run goes on.
PAUSED = 0  # at the iteration count that was asked for
REFACTOR = 1  # it needs new factors, and values and prices from them
RECHECK = 2  # the same, to confirm what looks like convergence on updated numbers
HANDED_OVER = 3  # another kind of step suits the iterate better

# The run ends.
CONVERGED = 4
ENDLESS = 5  # nothing ends the step
STUCK = 6  # no step is sound, or none descends
SUSPECTS_RAY = 7  # the steps have gone on for so long, or so far, that the problem may be unbounded

# Within a step.
HAS_DIRECTION = 8  # a direction awaits its line search
