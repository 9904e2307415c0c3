"""A primal-dual barrier start for large problems whose second derivatives are known.

An active-set method needs a step for each kink that it meets. Rounding all kinks off at once finds the
optimal face in a few dozen Newton steps; `crossover.py` then builds a partition on it, and the
superbasics finish. This is only a start: if it fails, the solve goes on as if it had never run.

Every finite kink b of a variable v, with the side sign = -1 for a lower bound and +1 otherwise, has

    sign (v - b) = over - under,    under * force = tau,    over * (jump - force) = tau,

where the force is the share of the kink's jump in slope that is in effect; a bound has no `over`. These
all eliminate into a diagonal, so the Newton matrix is that of `subspace/newton.py` for any number of kinks.
Bounds hold strictly throughout, and rows hold from the first full step on. Steps are Mehrotra's.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.certificate.optimality import FLOOR, typical_entry
from rgopt.engine.form.costs import Costs, outer_slopes
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.objective.smooth import Point
from rgopt.engine.progress import count_single_step
from rgopt.engine.subspace.newton import NewtonSystem
from rgopt.linalg.symmetric import Breakdown
from rgopt.model.checks import Array

MAX_STEPS = 150
PATIENCE, PROGRESS = 12, 0.9  # so many steps may fail to bring the error down to this share
GOAL, GOOD, USABLE = 1e-11, 1e-8, 1e-5  # relative errors
RUNAWAY = 1e40
TO_BOUNDARY = 0.995
MODEL_TRUST = 1.0  # f may exceed its parabola by this share of the step's energy
MAX_CUTS = 30
MIN_CENTRING, CAUTIOUS_CENTRING = 1e-8, 0.3  # the latter after a step that f cut short


@dataclass(frozen=True)
class _Step:
    v: Array
    y: Array
    gaps: Array
    forces: Array


class Barrier:
    """`gaps` holds every `under`, then every `over`; `forces` holds their partners."""

    gradient: Array

    def __init__(self, smooth: Linearization, costs: Costs) -> None:
        self.smooth, self.work, self.M = smooth, smooth.work, smooth.work.matrix
        self.costs, size = costs, smooth.work.form.size
        self.is_free = smooth.work.lower < smooth.work.upper
        owner = np.repeat(np.arange(size), np.diff(costs.start))
        places = np.flatnonzero(np.isfinite(costs.kink[: len(owner)]) & self.is_free[owner])
        jump = costs.slope[places] - costs.slope[places - 1]
        self.places = places = places[np.argsort(np.isinf(jump), kind="stable")]  # inner kinks first
        self.owner, self.jump = owner[places], jump[np.isfinite(jump)]
        self.sign = np.where(np.isinf(costs.slope[places - 1]), -1.0, 1.0)
        self.first_slope = outer_slopes(costs)[0]
        self.base = smooth.work.form.cost / smooth.work.scaling.price_unit + self.first_slope
        self.system: NewtonSystem | None = None
        self.least_centring = MIN_CENTRING

    def run(self, start: Array | None, keep: bool, goal: float = GOAL) -> bool:
        """Follow the central path from a scaled point, pushed inside unless `keep`. True if it got far."""
        try:
            return self._begin(start, keep) and self._follow_path(goal) <= max(goal, USABLE)
        except Breakdown:
            return False

    def _follow_path(self, goal: float) -> float:
        smooth, best, waited = self.smooth, np.inf, 0
        for _ in range(MAX_STEPS):
            error = self._error()
            best, waited = (error, 0) if error < PROGRESS * best else (best, waited + 1)
            if error <= goal or waited > (1 if best <= GOOD else PATIENCE):
                break
            self.work.monitor.stop_if_due(smooth.state.iterations)
            if not self._iterate():
                break
            smooth.state.value[:] = self.v
            count_single_step(self.work, "barrier")
            if not np.abs(np.concatenate([self.v, self.y, self.forces, 1 / self.gaps])).max() < RUNAWAY:
                return np.inf  # as happens if the problem is infeasible or unbounded
        return self._error()

    def _begin(self, start: Array | None, keep: bool) -> bool:
        smooth, kinks, inner = self.smooth, self.costs.kink[self.places], len(self.jump)
        self.v = v = self._least_squares_start() if start is None else start.copy()
        violation = np.maximum(self.work.lower - v, v - self.work.upper)[self.is_free]
        self.margin = margin = max(typical_entry(v), violation.max(initial=0.0)) * (
            1.0 if start is None else 0.01
        )
        if not keep:
            room = np.minimum(margin, (self.work.upper - self.work.lower) / 4)
            np.clip(v, self.work.lower + room, self.work.upper - room, out=v)
        beyond = self.sign * (v[self.owner] - kinks)
        over = np.maximum(beyond[:inner], 0.0) + margin
        self.gaps = np.concatenate([over - beyond[:inner], -beyond[inner:], over])
        if not (self.gaps > 0).all() or not self._settle(smooth.f.at(v * self.work.scaling.unit)):
            return False
        pull = np.abs(self.gradient)[self.is_free]
        self.pull = pull = pull.mean() + typical_entry(pull)
        bounds = pull * np.minimum(margin / self.gaps[inner : len(kinks)], 1e3)
        self.forces, self.y = (
            np.concatenate([self.jump / 2, bounds, self.jump / 2]),
            np.zeros(self.M.shape[0]),
        )
        return True

    def _least_squares_start(self) -> Array:
        """Meet the equations, and minimize the quadratic part plus the squared distance from zero."""
        smooth = self.smooth
        v, system = np.clip(0.0, self.work.lower, self.work.upper), self._system()
        system.factorize(np.ones(len(v)), 1.0)
        gradient = (self.work.linear + smooth.curvature.times(v)) * self.work.form.is_quadratic
        return v + system.solve(gradient, self._row_residual(v))[0]

    def _system(self) -> NewtonSystem:
        if self.system is None or self.system.hessian is not self.smooth.curvature.matrix:
            self.system = NewtonSystem(self.M, self.smooth.curvature.matrix, self.is_free)
        return self.system

    def _settle(self, point: Point) -> bool:
        """Take the derivatives at a new point; False if they are not finite."""
        smooth = self.smooth
        if (
            not np.isfinite(point.value)
            or not np.isfinite((point := smooth.f.differentiate(point)).gradient).all()
        ):
            return False
        self.point, self.gradient = point, self.base + point.gradient / self.work.scaling.price_unit
        smooth.curvature.update(point)
        return True

    def _row_residual(self, v: Array) -> Array:
        return self.M @ v[: self.M.shape[1]] - v[self.M.shape[1] :]

    def _by_variable(self, per_kink: Array) -> Array:
        return np.bincount(self.owner, per_kink, len(self.v)).astype(float, copy=False)

    def _error(self) -> float:
        """The largest of the relative residuals and the relative gap."""
        pull = np.append(self.y @ self.M, -self.y)
        self.prices = pull - (self.gradient - self.first_slope)
        self.dual_residual = (
            self.gradient + self._by_variable(self.sign * self.forces[: len(self.sign)]) - pull
        )
        self.dual_residual *= self.is_free
        self.row_residual = self._row_residual(self.v)
        terms = np.abs(self.gradient) + np.abs(pull) + self.point.size / self.work.scaling.price_unit
        terms *= self.is_free
        reach, steepness = np.abs(self.v) + FLOOR * self.margin, terms.max() + FLOOR * self.pull
        return max(
            np.abs(self.row_residual).max(initial=0.0) / reach.max(),
            np.abs(self.dual_residual).max() / steepness,
            self.gaps @ self.forces / ((np.abs(self.gradient) * self.is_free + FLOOR**2 * steepness) @ reach),
        )

    def stiffness(self) -> Array:
        """The curvature that each rounded kink adds to its variable."""
        give, kinks = self.gaps / self.forces, len(self.sign)
        give[: len(self.jump)] += give[kinks:]
        return 1 / give[:kinks]

    def _newton(self, stiffness: Array, target: Array) -> _Step:
        """The step that changes gaps * forces by `target`, to first order."""
        kinks, inner = len(self.sign), len(self.jump)
        wish = target / self.forces
        drift = wish[:kinks].copy()
        drift[:inner] -= wish[kinks:]
        gradient = self.dual_residual + self._by_variable(self.sign * stiffness * drift)
        v, y = self._system().solve(gradient, self.row_residual)
        along = self.sign * v[self.owner]
        force = stiffness * (along + drift)
        forces = np.append(force, -force[:inner])
        gaps = wish - self.gaps * forces / self.forces
        gaps[inner:kinks] = -along[inner:]
        return _Step(v, y, gaps, forces)

    def _longest(self, step: _Step) -> float:
        fastest = min((step.gaps / self.gaps).min(initial=0.0), (step.forces / self.forces).min(initial=0.0))
        return 1 / max(-fastest, 1e-3)

    def _iterate(self) -> bool:
        curvature, stiffness = self.smooth.curvature, self.stiffness()
        added = self._by_variable(stiffness)
        self._system().factorize(curvature.diagonal + added, curvature.typical())
        products = self.gaps * self.forces
        step = self._newton(stiffness, -products)
        if len(products):
            length = min(self._longest(step), 1.0)
            left = (self.gaps + length * step.gaps) @ (self.forces + length * step.forces) / products.sum()
            centre = min(max(left**3, self.least_centring), 1.0) * products.mean()
            step = self._newton(stiffness, centre - products - length * step.gaps * step.forces)
        return self._advance(step, min(TO_BOUNDARY * self._longest(step), 1.0), added)

    def _advance(self, step: _Step, length: float, added: Array) -> bool:
        """Go as far as f stays close to the parabola that the step was made for."""
        smooth, scaling = self.smooth, self.work.scaling
        bend = step.v @ smooth.curvature.times(step.v)
        energy, slope = abs(bend) + added @ step.v**2, self.point.gradient @ (step.v * scaling.unit)
        noise = 1e-12 * (abs(self.point.value) + self.point.size @ np.abs(self.point.v)) / scaling.cost_unit
        for cuts in range(MAX_CUTS):
            point = smooth.f.at((self.v + length * step.v) * scaling.unit)
            excess = (
                point.value - self.point.value - length * slope
            ) / scaling.cost_unit - length**2 * bend / 2
            if excess <= MODEL_TRUST * length * energy / 2 + noise and self._settle(point):
                self.v, self.y = self.v + length * step.v, self.y + length * step.y
                self.gaps, self.forces = self.gaps + length * step.gaps, self.forces + length * step.forces
                self.least_centring = CAUTIOUS_CENTRING if cuts else MIN_CENTRING
                return True
            length /= 2
        return False
