"""From a face to a basis, with the same objective (Megiddo, 1991).

A start gives every variable a value and a price, and makes it nonbasic or superbasic. Then:

1. `selection.py` makes as many superbasics basic as are independent. Held activities fill up the basis.
2. `pushes.py` moves the price of each of those to one of its slopes, or else takes it out of the basis.
3. If the objective is piecewise linear, it also moves each superbasic to a kink, which gives a vertex.
"""

from rgopt.engine.starts.crossover.pushes import push_prices, push_values
from rgopt.engine.starts.crossover.selection import select_basis
from rgopt.engine.strategy import Origin
from rgopt.engine.workspace import Workspace
from rgopt.model.roles import NONBASIC


def cross_over(work: Workspace) -> None:
    s = work.state
    is_held, prices = s.role == NONBASIC, s.price.copy()
    select_basis(work, is_held)
    push_prices(work, is_held, prices)
    if not work.form.is_smooth:
        push_values(work)
    s.dual_weight[:], work.origin = 1.0, Origin.BASIS
