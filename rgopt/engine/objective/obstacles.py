"""What ends the steps on a smooth objective, and may have a remedy in `recovery/`."""

from rgopt.engine.monitor import Stopped
from rgopt.model.checks import Array
from rgopt.model.result import Status


class Undefined(Stopped):
    """f is not finite at a point that the solve cannot back away from."""

    def __init__(self) -> None:
        super().__init__(
            Status.NUMERICAL_ERROR,
            "the objective or its gradient is not finite at any feasible point that was found; "
            "give an x0 where both are, and state the bounds of the function's domain",
        )


class BesidePole(Stopped):
    def __init__(self, x: Array) -> None:
        super().__init__(Status.STALLED, "the first feasible point is beside a pole")
        self.x = x
