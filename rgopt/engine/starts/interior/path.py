"""Follow the central path by Mehrotra's predictor and corrector, with Gondzio's centrality correctors.

Bounds hold strictly throughout, and rows hold from the first full step on. `kinks.py` has the equations.
"""

import math

import numpy as np

from rgopt.engine.certificate.optimality import FLOOR, typical_entry
from rgopt.engine.form.costs import Costs, outer_slopes
from rgopt.engine.form.matrix import ConstraintMatrix
from rgopt.engine.newton.system import Accuracy, NewtonSystem
from rgopt.engine.progress import count_single_step
from rgopt.engine.starts.interior import kinks
from rgopt.engine.starts.interior.kinks import Kinks, Step
from rgopt.engine.starts.interior.models import Model
from rgopt.engine.starts.interior.residuals import find_prices, find_row_residual
from rgopt.engine.strategy import interior as strategy
from rgopt.engine.workspace import Workspace
from rgopt.jit import Floats, Record, kernel, larger, summing_step
from rgopt.linalg.symmetric.factors import Breakdown
from rgopt.model.checks import Array

MAX_STEPS = 200
PATIENCE, PROGRESS = 12, 0.9  # so many steps may fail to bring an error down to this share
GOOD = 1e-8  # an error from which one step without progress is enough
RUNAWAY = 1e30  # of prices or errors: the path has failed, but its best point so far stands
FAR_OUT = 1e14  # times the least value: the path is following a ray, beside which all errors look small
TO_BOUNDARY = 0.9995
MIN_CENTRING, CAUTIOUS_CENTRING = 1e-8, 0.3  # the latter after a step that f cut short
STRETCH, WORTHWHILE = 0.3, 0.03  # of a full step: what a centrality corrector aims to add, and must add
SOLVE_ACCURACY = 1e-2  # of the error: what a Newton solve may add to it
STEEPEST_SHARE = 0.5  # of the steepest slope, in the first forces


class Iterate(Record):
    matrix: ConstraintMatrix
    costs: Costs
    first_slope: Floats
    v: Floats
    y: Floats
    price: Floats  # [M -I]'y less the smooth gradient
    stiffness: Floats  # Newton's diagonal
    dual_residual: Floats
    row_residual: Floats
    # Sizes.
    least_value: float
    least_price: float
    largest_value: float
    largest_price: float
    objective_size: float
    primal_error: float
    dual_error: float
    gap_error: float
    products: float  # their sum


@summing_step
def _find_sizes(it: Iterate, gradient: Floats, size: Floats) -> None:
    values = prices = error = cost = 0.0
    for j in range(len(it.v)):
        is_free, slope = it.costs.lower[j] < it.costs.upper[j], abs(gradient[j] + it.first_slope[j])
        values, error = larger(values, abs(it.v[j])), larger(error, abs(it.dual_residual[j]) * is_free)
        prices = larger(prices, (slope + abs(it.price[j] + gradient[j]) + size[j]) * is_free)
        cost += (slope + FLOOR * it.least_price) * (abs(it.v[j]) + it.least_value) * is_free
    it.largest_value, it.largest_price = values + it.least_value, prices + it.least_price
    it.dual_error, it.objective_size = error / it.largest_price, cost


@kernel
def _measure(it: Iterate, k: Kinks, gradient: Floats, size: Floats, diagonal: Floats) -> None:
    """The residuals, their relative errors, and Newton's diagonal."""
    find_prices(it.matrix, it.y, gradient, it.price)
    for j in range(len(it.v)):
        it.stiffness[j], it.dual_residual[j] = diagonal[j], it.first_slope[j] - it.price[j]
    it.products = kinks.weigh(k, it.stiffness, it.dual_residual)
    _find_sizes(it, gradient, size)
    it.primal_error = find_row_residual(it.matrix, it.v, it.row_residual) / it.largest_value
    it.gap_error = it.products / it.objective_size if it.products else 0.0


class Path:
    """`v` and `y` are those of the best point so far, and `error` is its relative error."""

    def __init__(self, work: Workspace, model: Model, system: NewtonSystem) -> None:
        size, rows = work.form.size, work.form.rows
        self.work, self.model, self.system = work, model, system
        self.at = it = Iterate()
        it.matrix, it.costs, it.first_slope = work.state.matrix, work.costs, outer_slopes(work.costs)[0]
        it.allocate(size, "v", "price", "stiffness", "dual_residual")
        it.allocate(rows, "y", "row_residual")
        self.v, self.y, self._gradient = np.zeros(size), np.zeros(rows), np.zeros(size)
        self.steps, self.has_ended, self._least_centring = 0, False, MIN_CENTRING

    def _use(self, costs: Costs) -> None:
        form, layout = self.work.form, self.system.layout
        self.kinks = Kinks(costs, self.model.ramps)
        self._step, self._trial = (Step(self.kinks, form.size, form.rows) for _ in range(2))
        self.error, self._errors_to_beat, self._waited = np.inf, [np.inf] * 4, 0
        work_per_solve = strategy.solve_work(form, len(self.kinks.gap), layout.analysis.entries)
        self._correctors = strategy.correctors(layout.work, work_per_solve)

    @property
    def is_smooth(self) -> bool:
        """Whether all of its kinks are ramps."""
        return len(self.kinks.owner) == len(self.model.ramps.owner)

    def begin(self, costs: Costs, v: Array, margin: float) -> None:
        """At a point inside the bounds, with gaps of about `margin`, and forces to match the slopes."""
        it, model = self.at, self.model
        self._use(costs)
        self.has_ended = True
        if model.settle(v):
            slopes = np.maximum(-model.gradient - it.first_slope, model.gradient + outer_slopes(costs)[1])
            slopes = slopes[self.system.is_free]
            pull = (
                slopes.sum() / max(len(slopes), 1)
                + typical_entry(slopes)
                + STEEPEST_SHARE * slopes.max(initial=0.0)
            )
            it.v[:], it.least_value, it.least_price = v, FLOOR * margin, FLOOR * pull
            if kinks.place(self.kinks, v, margin, pull):
                self._review()

    def refine(self, costs: Costs) -> None:
        """Go on from the present point, with costs that differ in their inner kinks alone."""
        old, ramps = self.kinks, int(np.isfinite(self.model.ramps.height).sum())
        self._use(costs)
        kinks.take_over(self.kinks, old, ramps, self.at.v, self.at.products / len(old.gap))
        self._review()

    def follow(self, goal: float) -> bool:
        """Until the error is that small, which gives True, or the path ends."""
        work = self.work
        while self.error > goal and not self.has_ended:
            work.monitor.stop_if_due(work.state.iterations)
            try:
                length = self._take_step()
            except Breakdown:
                length = 0.0
            if length > 0:
                self._review()
                self.steps += 1
                work.state.value[:] = self.v
                count_single_step(work, "barrier")
            self.has_ended |= not length > 0 or self.steps >= MAX_STEPS
        return self.error <= goal

    def _review(self) -> None:
        it, model = self.at, self.model
        _measure(it, self.kinks, model.gradient, model.size, model.diagonal)
        errors = it.primal_error, it.dual_error, it.gap_error
        if it.largest_value > FAR_OUT * it.least_value:
            self.has_ended, self.error = True, np.inf
            return
        if not sum(errors) + it.largest_value + it.largest_price < RUNAWAY:
            self.has_ended = True
            return
        if max(errors) < self.error:
            self.v[:], self.y[:], self.error = it.v, it.y, max(errors)
        self._waited += 1
        for k, error in enumerate([max(errors), *(max(error, GOOD) for error in errors)]):
            if error < self._errors_to_beat[k]:
                self._errors_to_beat[k], self._waited = PROGRESS * error, 0
        self.has_ended = self._waited > (1 if self.error <= GOOD else PATIENCE)

    def _take_step(self) -> float:
        """Return its length."""
        it, k, model = self.at, self.kinks, self.model
        if not self.system.use_hessian(model.hessian):
            self.system = self.work.new_newton_system(model.hessian, self.system.is_free)
        # The regularization follows this. Beside steep kinks the curvature of f is far too small a measure,
        # and the ratio of prices to values is too large for all other variables.
        curvature = math.sqrt(model.typical * it.largest_price / it.largest_value)
        self.system.factorize(it.stiffness, curvature)
        while not self._find_direction():
            if not self.system.damp():
                return 0.0
            self.system.factorize(it.stiffness, curvature)
        primal, dual = self._lengths(self._step, TO_BOUNDARY)
        if (reached := model.advance(it.v, self._step.v, primal, it.stiffness)) < primal:
            self._least_centring, primal, dual = CAUTIOUS_CENTRING, reached, reached
        else:
            self._least_centring = MIN_CENTRING
        kinks.move(k, self._step, primal, dual)
        it.y += dual * self._step.y
        return min(primal, dual)

    def _lengths(self, d: Step, share: float = 1.0) -> tuple[float, float]:
        """Of the values and of the prices. Ramps tie the two together."""
        primal, dual = min(share * d.primal_reach, 1.0), min(share * d.dual_reach, 1.0)
        return (min(primal, dual),) * 2 if len(self.model.ramps.owner) else (primal, dual)

    def _find_direction(self) -> bool:
        """False if the factors are unsound."""
        k, predictor = self.kinks, self._trial
        if not len(k.gap):
            return self._solve(self._step)
        kinks.aim_at_zero(k)
        self._solve(predictor, is_refined=False)
        primal, dual = self._lengths(predictor)
        change = primal * predictor.by_gaps + dual * predictor.by_forces + primal * dual * predictor.by_both
        share_left = min(max(1 + change / self.at.products, 0.0), 1.0)
        centring = max(share_left**3, self._least_centring)
        target = centring * self.at.products / len(k.gap)
        kinks.aim_at_centre(k, predictor, target)
        if not self._solve(self._step):
            return False
        for _ in range(self._correctors):
            if not self._correct_centrality(target):
                break
        return True

    def _correct_centrality(self, target: float) -> bool:
        """True if the step has become longer."""
        before = self._lengths(self._step)
        if min(before) > 1 - STRETCH / 3:
            return False
        kinks.aim_at_outliers(
            self.kinks, self._step, target, *(min(length + STRETCH, 1.0) for length in before)
        )
        is_sound, after = self._solve(self._trial), self._lengths(self._trial)
        if is_sound and sum(after) > sum(before):
            self._step, self._trial = self._trial, self._step
        return is_sound and sum(after) > sum(before) + 2 * WORTHWHILE

    def _solve(self, d: Step, is_refined: bool = True) -> bool:
        it, error = self.at, 0.0
        kinks.add_drifts(self.kinks, it.dual_residual, self._gradient)
        if is_refined:
            share = SOLVE_ACCURACY * min(max(it.primal_error, it.dual_error, it.gap_error), SOLVE_ACCURACY)
            accuracy = Accuracy(share * it.largest_price, share * it.largest_value)
            error = self.system.solve(self._gradient, it.row_residual, d.v, d.y, accuracy)
            if 1 < error < np.inf:
                self.system.sharpen()
        else:
            self.system.estimate(self._gradient, it.row_residual, d.v, d.y)
        kinks.follow_values(self.kinks, d)
        return error < np.inf
