"""Sweep while that is far cheaper than the interior path. If the sweeps crawl, nothing changes.

They converge linearly, at a rate that depends on the conditioning of the face. So they find the face long
before they have solved on it, and Newton steps take over if they cost less than the sweeps already have.
"""

import numpy as np

from rgopt.engine.progress import count_single_step
from rgopt.engine.starts.face_start import ACCURATE, USABLE, start_from_face
from rgopt.engine.starts.interior.face import guess_face, solve_on_face
from rgopt.engine.starts.interior.models import QuadraticModel
from rgopt.engine.starts.interior.start import InteriorStart
from rgopt.engine.starts.sweeps.descent import Descent, take_pass
from rgopt.engine.starts.sweeps.sides import columns_of, point_of, set_up
from rgopt.engine.strategy import interior as strategy
from rgopt.engine.workspace import Workspace

FACE_PROGRESS = 0.1  # of the error, from one try of the face to the next
MAX_PASSES = 2000


class SweepStart:
    def __init__(self, work: Workspace, interior: InteriorStart) -> None:
        self.work, self.interior = work, interior

    def __call__(self) -> bool:
        """True if the values and prices that it leaves seem optimal as they stand."""
        work, s = self.work, self.work.state
        if not isinstance(model := self.interior.model, QuadraticModel):
            return False
        linear = s.linear.copy()
        work.use_true_costs()
        s.linear[:] = linear  # with which the prices were found
        if (descent := set_up(work, model)) is None:
            return False
        return start_from_face(work, "sweep", lambda: self._sweep(descent, model))

    def _sweep(self, d: Descent, model: QuadraticModel) -> float:
        """Leave the state on a face, and return the error there."""
        work, s, interior, face_goal = self.work, self.work.state, self.interior, USABLE
        for _ in range(MAX_PASSES):
            work.monitor.stop_if_due(s.iterations)
            error = take_pass(d)
            s.value[: work.form.columns] = columns_of(d, work.form.columns)
            count_single_step(work, "sweep")
            if not ACCURATE < error < np.inf:
                break
            for_analysis = strategy.ANALYSES_PER_SWEEPS * d.work
            if error <= face_goal and interior.is_within(d.work * strategy.PATHS_PER_FACE, for_analysis):
                if solve_on_face(work, model, interior.system, *point_of(work, d)):
                    return 0.0
                face_goal = FACE_PROGRESS * error
            if interior.is_within(d.work / strategy.share_of_sweeps(error), for_analysis):
                break
        if error <= USABLE:
            guess_face(s, model, *point_of(work, d))
        return error
