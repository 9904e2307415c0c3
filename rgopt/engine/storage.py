"""The arrays of a workspace, which outlive a problem if the next has the same shape.

Allocating them takes longer than solving a problem of ten variables. So the storage of a few small shapes is
kept for later solves, which behave exactly as they would in new storage.
"""

from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.form.costs import Costs
from rgopt.engine.form.matrix import LEAST_ROOM, ConstraintMatrix
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.state import State, reset_controls, reset_iterate
from rgopt.engine.iterate.violations import Violations
from rgopt.model.checks import Array

MAX_SPARES, MAX_SPARE_SIZE = 8, 300  # shapes; variables and rows


class Storage:
    def __init__(self, form: StandardForm, unit: Array) -> None:
        self.state = State(ConstraintMatrix(form, unit))
        self.conditions, self.violated = Optimality(form), Violations()
        self.costs: Costs | None = None

    def load(self, form: StandardForm, unit: Array) -> None:
        self.state.matrix.load(form, unit)
        reset_iterate(self.state)
        reset_controls(self.state)
        self.conditions.use_form(form)


_spares: dict[tuple[int, int], Storage] = {}  # taking one out is atomic, so threads may share this


def storage_for(form: StandardForm, unit: Array, last: Storage | None = None) -> Storage:
    """With the form's matrix in it. It may be the `last` problem's."""
    storage = last or _spares.pop((form.rows, form.columns), None)
    if storage is None or not storage.state.matrix.has_room_for(form):
        return Storage(form, unit)
    storage.load(form, unit)
    return storage


def keep_as_spare(storage: Storage) -> None:
    """Its owner must not use it again."""
    s, matrix = storage.state, storage.state.matrix
    is_small = len(s.role) <= MAX_SPARE_SIZE and len(s.costs.kink) <= 4 * LEAST_ROOM
    if is_small and matrix.room == LEAST_ROOM and not s.basis.elimination.has_grown:
        if len(_spares) >= MAX_SPARES:
            _spares.clear()
        _spares[matrix.rows, matrix.columns] = storage
