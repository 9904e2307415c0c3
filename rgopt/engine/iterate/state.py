"""The iterate: a partition, a value and a price for every variable.

With multipliers y, variable j has the price  z_j = a_j'y - linear_j.  The iterate is optimal when
[M -I] v = 0 and every price is a subgradient of phi_j at v_j. Both equations hold throughout, and:

    role         place     pinned                     free to move     within [low, high]
    basic        a piece   price = the slope          value            the piece's kinks
    nonbasic     a kink    value = the kink           price            the kink's slopes
    superbasic   a piece   value, inside the piece    price            the slope itself

Primal steps keep the basics in range and bring prices into range; dual steps do the opposite.
"""

import numpy as np

from rgopt.engine.form.costs import Costs, first_kink, last_kink, nearest_kink, piece_at, piece_at_price
from rgopt.engine.form.matrix import ConstraintMatrix, multiply_transposed
from rgopt.engine.iterate.basis import Basis, add_basic, add_column, solve, solve_transposed
from rgopt.engine.linesearch.breakpoints import Walk
from rgopt.engine.pricing.candidates import Candidates
from rgopt.jit import Floats, Ints, Record, ints, kernel, step
from rgopt.linalg.lu.elimination import USUAL_THRESHOLD
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import ROUNDING_NOISE, Vector
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

TOLERANCE = 1e-9  # on scaled values and prices, until a certificate asks for another
MIN_RATE = 1e-9  # the pivot tolerance
PERTURBATION = 500.0  # tolerances, in the first run of a solve
BUDGET_ROUNDING = 1e-9


class Devex(Record):
    """Harris's weights, and their reference framework. Empty, unless a rule may ask for them."""

    weight: Floats
    in_reference: Ints

    def __init__(self, weight: Floats) -> None:
        self.weight, self.in_reference = weight, ints(len(weight))


NO_DEVEX = Devex(np.ones(0))


class State(Record):
    matrix: ConstraintMatrix
    basis: Basis
    costs: Costs
    linear: Floats  # the linear cost, with whatever dual steps have shifted
    role: Ints
    place: Ints
    value: Floats
    price: Floats
    low: Floats
    high: Floats
    value_tolerance: Floats
    price_tolerance: Floats
    # Pricing.
    candidates: Candidates
    primal_weight: Floats
    dual_weight: Floats
    in_reference: Ints
    skips_edge_weights: bool  # then `primal_weight` stays one, or is that of `devex`
    devex: Devex
    # The vectors of one iteration.
    column: Vector  # B^-1 times the entering column
    inverse_row: Vector  # the leaving row of B^-1
    row: Vector  # that row times [M -I]
    spare_column: Vector
    spare_inverse_row: Vector
    spare_row: Vector
    value_change: Vector
    multiplier_change: Vector
    price_change: Vector
    primal_walk: Walk
    dual_walk: Walk
    # Progress.
    moving: int  # the variable that the last iteration chose, and its direction
    direction: float
    is_fresh: bool  # no step was taken since values and prices were computed
    rejected: int  # pivots since then
    stalled: int  # steps of length zero in a row
    perturbation: float  # in tolerances
    is_perturbed: bool  # kinks have been moved
    iterations: int
    kinks_crossed: int
    perturbations: int

    def __init__(self, matrix: ConstraintMatrix) -> None:
        rows, size = matrix.rows, matrix.rows + matrix.columns
        self.matrix, self.basis, self.candidates = matrix, Basis(matrix), Candidates(size)
        self.role, self.devex = self.basis.role, NO_DEVEX
        self.allocate(size, "place", "in_reference")
        self.allocate(
            size,
            "linear",
            "value",
            "price",
            "low",
            "high",
            "value_tolerance",
            "price_tolerance",
            "primal_weight",
            "dual_weight",
        )
        self.primal_weight[:] = self.dual_weight[:] = 1.0
        self.column, self.spare_column = Vector(size), Vector(size)
        self.row, self.spare_row = Vector(size), Vector(size)
        self.inverse_row, self.spare_inverse_row = Vector(rows), Vector(rows)
        # These three also carry corrections far below rounding noise, so they drop nothing.
        self.value_change, self.price_change = Vector(size, drop=0.0), Vector(size, drop=0.0)
        self.multiplier_change = Vector(rows, drop=0.0)
        self.primal_walk = self._walk(False, self.value, self.value_tolerance)
        self.dual_walk = self._walk(True, self.price, self.price_tolerance)
        reset_controls(self)

    def _walk(self, is_dual: bool, coordinate: Floats, tolerance: Floats) -> Walk:
        w = Walk(len(self.role))
        w.is_dual, w.coordinate, w.tolerance, w.rounding = is_dual, coordinate, tolerance, BUDGET_ROUNDING
        w.low, w.high, w.place, w.role = self.low, self.high, self.place, self.role
        return w

    def use_costs(self, costs: Costs) -> None:
        """Change the cost table. Unless it has the same layout, every variable must then be located."""
        if self.costs is not costs:
            self.costs = self.primal_walk.costs = self.dual_walk.costs = costs
        self.is_perturbed = False


class Outset:
    """An iterate that the steps may have to go back to."""

    def __init__(self, s: State) -> None:
        self.state, self.value, self.price, self.role = s, s.value.copy(), s.price.copy(), s.role.copy()

    def return_to(self) -> None:
        s = self.state
        s.value[:], s.price[:], s.role[:], s.basis.is_outdated = self.value, self.price, self.role, True


class Places:
    """The pieces that the variables are on, with the prices that follow, before a direction changes them."""

    def __init__(self, s: State) -> None:
        self._saved = [(array, array.copy()) for array in (s.role, s.place, s.low, s.high, s.price)]

    def restore(self) -> None:
        for array, saved in self._saved:
            array[:] = saved


@kernel
def reset_controls(s: State) -> None:
    """Give the tolerances and the counts the values with which a solve begins."""
    for j in range(len(s.role)):
        s.value_tolerance[j] = s.price_tolerance[j] = TOLERANCE
    s.primal_walk.min_rate = s.dual_walk.min_rate = MIN_RATE
    s.basis.elimination.threshold, s.perturbation = USUAL_THRESHOLD, PERTURBATION
    s.iterations = s.kinks_crossed = s.perturbations = s.stalled = 0
    s.basis.factorizations = s.basis.repairs = s.basis.swaps = 0


@kernel
def reset_iterate(s: State) -> None:
    """Forget the last problem, so that the next takes the very steps that it would take in a new state."""
    for j in range(len(s.role)):
        s.value[j] = s.price[j] = s.candidates.merit[j] = 0.0
        s.primal_weight[j] = s.dual_weight[j] = 1.0
        s.in_reference[j] = s.candidates.is_listed[j] = 0
    s.candidates.count = s.moving = 0
    s.candidates.cutoff = 0.0
    s.primal_walk.usual_reach = s.dual_walk.usual_reach = 0.0
    s.column.density = s.spare_column.density = s.value_change.density = 0.0
    s.inverse_row.density = s.spare_inverse_row.density = s.multiplier_change.density = 0.0
    s.basis.is_outdated = True


@step
def make_basic(s: State, j: int, piece: int) -> None:
    s.role[j], s.place[j] = BASIC, piece
    s.low[j], s.high[j], s.price[j] = s.costs.kink[piece], s.costs.kink[piece + 1], s.costs.slope[piece]


@step
def make_nonbasic(s: State, j: int, kink: int) -> None:
    """Hold j at a kink. Its value is left for the caller to move there."""
    costs = s.costs
    s.role[j], s.place[j] = NONBASIC, kink
    s.low[j], s.high[j] = costs.slope[kink - 1], costs.slope[kink]
    if costs.kink[first_kink(costs, j)] == costs.kink[last_kink(costs, j)]:
        s.low[j], s.high[j] = -np.inf, np.inf


@step
def make_superbasic(s: State, j: int, piece: int) -> None:
    s.role[j], s.place[j] = SUPERBASIC, piece
    s.low[j] = s.high[j] = s.costs.slope[piece]


@step
def value_violation(s: State, j: int) -> float:
    return max(s.low[j] - s.value[j], s.value[j] - s.high[j])


@step
def price_violation(s: State, j: int) -> float:
    return max(s.low[j] - s.price[j], s.price[j] - s.high[j])


@step
def locate_outside_basis(s: State, j: int, snap: bool) -> None:
    """Hold j at the nearest kink if it is there, is beyond a bound, or is to `snap`; else set it free."""
    costs, value = s.costs, s.value[j]
    p = nearest_kink(costs, j, value)
    beyond = value < costs.kink[first_kink(costs, j)] or value > costs.kink[last_kink(costs, j)]
    if abs(costs.kink[p]) < np.inf and (
        snap or beyond or abs(costs.kink[p] - value) <= ROUNDING_NOISE * abs(value)
    ):
        make_nonbasic(s, j, p)
        s.value[j] = costs.kink[p]
    else:
        make_superbasic(s, j, piece_at(costs, j, value))


@kernel
def locate(s: State, by_price: bool, snap: bool) -> None:
    """Find every variable's place in the cost table from its value; for basics, `by_price` instead.

    Prices tell the pieces of basics apart even where their values lie on a kink or outside the piece.
    """
    for j in range(len(s.role)):
        if s.role[j] != BASIC:
            locate_outside_basis(s, j, snap and s.role[j] == NONBASIC)
        elif by_price:
            make_basic(s, j, piece_at_price(s.costs, j, s.price[j]))
        else:
            make_basic(s, j, piece_at(s.costs, j, s.value[j]))


@kernel
def solve_values(s: State, refine: bool) -> None:
    """Compute the basics from the other variables, or `refine` them by the residual of [M -I] v = 0."""
    for j in range(len(s.role)):
        if s.role[j] == BASIC and not refine:
            s.value[j] = 0.0
        if s.value[j] != 0.0:
            add_column(s.basis, j, s.value[j])
    change = s.value_change
    solve(s.basis, change, False)
    for k in range(change.count):
        s.value[change.index[k]] -= change.value[change.index[k]]


@kernel
def solve_prices(s: State, refine: bool) -> None:
    """Compute the prices from the slopes of the basics, or `refine` them by the residual there."""
    for j in range(len(s.role)):
        if not refine:
            s.price[j] = -s.linear[j]
        if s.role[j] == BASIC and s.price[j] != s.costs.slope[s.place[j]]:
            add_basic(s.basis, j, s.costs.slope[s.place[j]] - s.price[j])
    change = s.price_change
    solve_transposed(s.basis, s.multiplier_change, False)
    multiply_transposed(s.matrix, s.multiplier_change, s.role, NONE, change)
    for k in range(change.count):
        s.price[change.index[k]] += change.value[change.index[k]]


@step
def compute_column(s: State, entering: int) -> None:
    add_column(s.basis, entering, 1.0)
    solve(s.basis, s.column, True)


@step
def compute_inverse_row(s: State, leaving: int) -> None:
    add_basic(s.basis, leaving, 1.0)
    solve_transposed(s.basis, s.inverse_row, True)
