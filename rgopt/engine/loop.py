"""From a starting point to a proved verdict.

Each round restores the true data, and then runs primal or dual steps on whatever is violated. The steps
only suggest a verdict; `certificate.py` decides. When it refuses, the tolerances of the variables at
fault are changed and another round begins.
"""

from dataclasses import dataclass, replace

import numpy as np

from rgopt.engine.certificate import optimality as certificate
from rgopt.engine.certificate.optimality import Farkas, Optimality, Residual
from rgopt.engine.certificate.wide_rows import WideRows
from rgopt.engine.iterate.basis import BASIC
from rgopt.engine.iterate.state import ENDLESS, STUCK, TOLERANCE
from rgopt.engine.monitor import Stopped
from rgopt.engine.simplex.dual import restore_dual_feasibility
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Array, Mask
from rgopt.model.result import Status

TALL = 2  # rows with costs per column, from which primal steps do better than dual ones
TINY = 50  # variables and rows, up to which setting up dual phase 1 costs more than it saves
USUAL_ROUNDS, PATIENT_ROUNDS, MAX_ROUNDS = 4, 8, 40
PERTURBATION = 500.0  # tolerances in the first round; each later one must leave less to repair
PERTURBATION_DECAY, MIN_PERTURBATION = 0.1, 4.0
SMALLEST_RATE = 1e-13
SAFEST_THRESHOLD = 0.9
ILL_POSED = "no point meets all rows and bounds; some nearly do, but their misses decide the cost"
NEAR_MISS = 1e-5  # relative; the message of a smaller infeasibility points to rounding


@dataclass(frozen=True)
class Assessment:
    """An iterate measured against the optimality conditions of the caller's problem."""

    conditions: Optimality
    objective: float
    primal: Residual
    dual: Residual


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    assessment: Assessment
    farkas: Array | None = None
    ray: Array | None = None


class Driver:
    def __init__(self, engine: Engine, origin: str, has_all_rows: bool = True) -> None:
        """`origin` says how the iterate was started: "cold", at a "point", or "warm".

        A problem with only some of the caller's rows gives a start, and so its rows are never widened.
        """
        self.engine, self.state, self.form, self.origin = engine, engine.state, engine.form, origin
        self.options = engine.monitor.options
        self.lead = self._first_lead()  # the next round's steps: "primal", "dual", "auto" or "repair"
        self.farkas: Farkas | None = None  # proved, though perhaps by less than the tolerance
        self.is_blocked = False  # by a proof that no point meets the present rows, wide or not
        self.rounds, self.is_stopped, self.has_refused_farkas = 0, False, False
        self.rows, self.has_all_rows = WideRows(engine), has_all_rows
        self.ray: Array | None = None  # proved; a feasible point must join it

    def _first_lead(self) -> str:
        form, method = self.form, self.options.leading_method
        if method != "auto":
            return "dual" if method == "dual" else "primal"
        if self.origin == "cold":
            curved = sum(len(curve.width) for variables, curve in form.curves if variables is not form.x)
            if form.kinked_rows + curved > TALL * form.columns:
                return "primal"
            return "dual" if form.size > TINY or form.is_smooth else "auto"
        return "primal" if self.origin == "point" else "auto"

    def run(self) -> Verdict:
        try:
            self.state.perturbation = PERTURBATION
            for _ in range(MAX_ROUNDS):
                self.rounds += 1
                if verdict := self._round():
                    return verdict
                if self.rounds > PATIENT_ROUNDS and (verdict := self._mend_rows()):
                    return verdict
            if self.farkas is not None:
                return self._infeasible()
            raise Stopped(Status.NUMERICAL_ERROR, "no verdict could be proved within the tolerances")
        except Stopped as stopped:
            self.is_stopped = True
            self.engine.restore()
            return Verdict(stopped.status, stopped.message, self.assess())

    def _round(self) -> Verdict | None:
        engine, s = self.engine, self.state
        engine.restore()
        if self._is_clearly_infeasible():
            return self._conclude_infeasible()
        if np.count_nonzero(np.isfinite(s.value + s.price)) < len(s.role):
            raise Stopped(Status.NUMERICAL_ERROR, "the iterate overflowed")
        values, prices = engine.violations()
        values_fit = not np.count_nonzero(values > s.value_tolerance)
        prices_fit = not np.count_nonzero(prices > s.price_tolerance)
        if self.ray is not None and engine.is_feasible():
            return self._conclude_unbounded()
        if values_fit and prices_fit:
            return self._conclude_optimal()
        if self.rounds > USUAL_ROUNDS and (found := self.assess()).primal.holds and found.dual.holds:
            return self._optimal(found)  # the engine asks more than the proof

        lead, self.lead = self.lead, "repair"
        if lead == "auto":
            # A good basis would not survive dual phase 1, so costs are shifted instead.
            lead = "primal" if not prices_fit and self._primal_is_nearer() else "repair"
        if self.ray is not None or (lead == "primal" and not engine.is_feasible()):
            self._primal_phase_1()
        elif lead == "primal" or (lead == "repair" and values_fit):
            self._primal()
        else:
            self._dual(with_phase_1=lead == "dual")
        return None

    def _primal_is_nearer(self) -> bool:
        """Whether the point is feasible while some price asks for a bound that is not there."""
        s, (_, prices) = self.state, self.engine.violations()
        wanted = np.where(s.price > s.high, self.engine.upper, self.engine.lower)
        return self.engine.is_feasible() and bool(np.isinf(wanted[prices > s.price_tolerance]).any())

    def _primal_phase_1(self) -> None:
        multipliers = self.engine.find_feasible_values()
        self.engine.restore()
        if self.engine.is_feasible():
            self.lead = "primal"
        elif multipliers is None or not self._proves_infeasible(multipliers):
            if self.ray is None:
                self.lead = "dual"
            else:
                self._dual(with_phase_1=False)

    def _primal(self) -> None:
        s, n = self.state, self.form.columns
        if self._finish(self.engine.run_primal()) == ENDLESS:
            direction = -s.direction * s.column.value[:n] * self.engine.scaling.unit[:n]
            self.ray = certificate.unboundedness(self.form, self.engine.scaling, direction)
            if self.ray is None and not self._look_closer():
                s.price_tolerance[s.moving] = 2 * self.engine.violations()[1][s.moving]

    def _run_dual(self) -> int:
        return self.engine.run_dual()

    def _dual(self, with_phase_1: bool) -> None:
        engine, s = self.engine, self.state
        if with_phase_1 and restore_dual_feasibility(s, False):
            engine.find_feasible_prices()
        if self._finish(self._run_dual()) == ENDLESS:
            multipliers, violation = s.direction * s.inverse_row.value, engine.bound_violations()[s.moving]
            if not self._proves_infeasible(multipliers) and (self.is_blocked or not self._look_closer()):
                s.value_tolerance[s.moving] = max(2 * violation, s.value_tolerance[s.moving])

    def _finish(self, outcome: int) -> int:
        s = self.state
        s.perturbation = max(PERTURBATION_DECAY * s.perturbation, MIN_PERTURBATION)
        if outcome == STUCK:  # every pivot on offer was unsound: factorize with care, and try the other way
            s.basis.elimination.threshold = SAFEST_THRESHOLD
            self.lead = "primal" if s.role[s.moving] == BASIC else "dual"
        return outcome

    def _look_closer(self) -> bool:
        """A ray was refused, perhaps for a rate too small to be seen. False if all were seen."""
        s = self.state
        was_blind = s.primal_walk.min_rate > SMALLEST_RATE
        s.primal_walk.min_rate = s.dual_walk.min_rate = max(s.primal_walk.min_rate / 100, SMALLEST_RATE)
        return was_blind

    def _proves_infeasible(self, multipliers: Array) -> bool:
        scaling = self.engine.scaling
        unscaled = multipliers / scaling.unit[self.form.columns :]
        farkas = certificate.infeasibility(self.form, scaling, unscaled)
        if farkas is None:
            self.has_refused_farkas = True
        else:
            self.farkas, self.is_blocked = farkas, True
        return self._is_clearly_infeasible()

    def _is_clearly_infeasible(self) -> bool:
        tolerance = self.options.feasibility_tolerance
        return self.is_blocked and self.farkas is not None and self.farkas.margin > tolerance

    def _conditions(self, v: Array, multipliers: Array) -> Optimality:
        return Optimality(self.form, self.engine.scaling, v, multipliers, self.form.cost)

    def assess(self) -> Assessment:
        s, form, scaling, options = self.state, self.form, self.engine.scaling, self.options
        # A basic just outside its piece is judged on the piece's edge, where its slope is a subgradient.
        edge = np.where(s.role == BASIC, certificate.clip(s.value, s.low, s.high), s.value)
        value = np.where(np.abs(edge - s.value) <= s.value_tolerance, edge, s.value)
        conditions = self._conditions(value * scaling.unit, self.engine.multipliers())
        objective = self.engine.objective(conditions.x)
        varying = min(abs(objective), abs(objective - form.problem.offset))
        primal = self._row_errors(conditions, varying)
        return Assessment(
            conditions, objective, primal, conditions.dual(varying, options.optimality_tolerance)
        )

    def _row_errors(self, conditions: Optimality, objective: float) -> Residual:
        errors = conditions.primal(objective, self.options.feasibility_tolerance)
        return self.rows.as_stated(errors, conditions.v) if self.rows.is_wide else errors

    def _optimal_message(self) -> str:
        return "the optimality conditions hold"

    def _optimal(self, found: Assessment) -> Verdict:
        if self.rows.decides_optimum(found.conditions, found.primal):
            return replace(self._infeasible(), message=ILL_POSED)
        remarks = [self._optimal_message()]
        if self.form.has_quadratic and (remark := self.form.hessian.remark):
            remarks.append(remark)
        if self.rows.share:
            remarks.append(f"the rows disagree, and are met to {found.primal.largest:.1g} of their terms")
        return Verdict(Status.OPTIMAL, "; ".join(remarks), found)

    def _infeasible(self) -> Verdict:
        assert self.farkas is not None
        message = "no point meets all rows and bounds"
        if self.farkas.margin < NEAR_MISS:
            message += (
                f"; the conflict found is only {self.farkas.margin:.1g} of its terms, "
                "so if the data are rounded, raise feasibility_tolerance"
            )
        return Verdict(Status.INFEASIBLE, message, self.assess(), self.farkas.y)

    def _conclude_infeasible(self) -> Verdict | None:
        assert self.farkas is not None
        if not (self.has_all_rows and self.rows.close_gap(self.farkas)):
            return self._infeasible()
        self.is_blocked = False
        return None

    def _conclude_unbounded(self) -> Verdict | None:
        found = self.assess()
        if self._row_errors(found.conditions, np.inf).holds:
            return Verdict(Status.UNBOUNDED, "the objective improves without end", found, ray=self.ray)
        return self._mend(found)

    def _conclude_optimal(self) -> Verdict | None:
        found = self.assess()
        if found.primal.holds and found.dual.holds:
            return self._optimal(found)
        return self._mend(found)

    def _mend(self, found: Assessment) -> Verdict | None:
        """Prepare the next round after a refused verdict, unless the rows cannot be met."""
        self._tighten(found)
        if found.primal.holds:
            return None
        if self.rows.is_wide and not self.is_blocked:
            self.rows.refit()
        return self._mend_rows()

    def _mend_rows(self) -> Verdict | None:
        """Widen them if they seem to disagree, even by too little for a proof."""
        if self.is_blocked:
            return self._conclude_infeasible()
        if self.has_refused_farkas and self.has_all_rows:
            self.rows.allow_rounding()
        self.has_refused_farkas = False
        return None

    def _tighten(self, found: Assessment) -> None:
        """Stop tolerating the violations that take part in a failed row or column."""
        s, form = self.state, self.form
        rows, columns = found.primal.failed, found.dual.failed
        in_rows: Mask = np.append(form.M.transposed_times(rows.astype(float), sizes=True) > 0, rows)
        in_columns: Mask = np.append(columns, form.M.times(columns.astype(float), sizes=True) > 0)
        values, prices = self.engine.violations()
        for tolerance, violation in (
            (s.value_tolerance, values * in_rows),
            (s.price_tolerance, prices * in_columns),
        ):
            np.minimum(tolerance, 0.1 * violation, out=tolerance, where=violation > 0)
        # The data may have suggested far larger units than the solution has.
        for tolerance, solution in ((s.value_tolerance, s.value), (s.price_tolerance, s.price)):
            np.minimum(tolerance, TOLERANCE * certificate.typical_entry(solution), out=tolerance)
        s.basis.elimination.threshold = SAFEST_THRESHOLD
