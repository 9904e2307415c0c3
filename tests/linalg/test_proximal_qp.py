"""The dual active-set method against the engine, and against its own duality gap."""

import numpy as np
import pytest

import rgopt
from rgopt.linalg.proximal_qp.iteration import solve_proximal_qp
from rgopt.linalg.proximal_qp.state import NO_GROUP, ProximalQP

KINDS = ["plain", "degenerate", "duplicates", "fixed", "scaled"]


class Master:
    """Random data for which the origin is feasible."""

    def __init__(self, kind, seed):
        self.kind, self.rng = kind, (rng := np.random.default_rng(seed))
        self.n, self.groups = n, groups = rng.integers(1, 25), rng.integers(1, 4)
        self.scale = 10.0 ** rng.uniform(-2, 2, n) if kind == "scaled" else np.ones(n)
        self.lower = rng.choice([-np.inf, -1.0, 0.0], n)
        self.upper = rng.choice([np.inf, 0.5, 0.0] if kind == "fixed" else [np.inf, 0.5], n)
        self.cost, self.centre, self.t = rng.integers(-2, 3, n) * self.scale, np.zeros(n), 1.0
        self.group = np.append(np.arange(groups), rng.integers(NO_GROUP, groups, rng.integers(0, 50)))
        self.constant, self.slopes = self.draw(len(self.group))
        self.qp = ProximalQP(n, groups)
        self.write(np.arange(len(self.group)))

    def draw(self, count):
        rng = self.rng
        if self.kind == "degenerate":
            return -1.0 * (rng.random(count) < 0.2), 1.0 * rng.integers(-1, 2, (count, self.n))
        chosen = rng.integers(count // 3 + 1, size=count) if self.kind == "duplicates" else np.arange(count)
        return -rng.random(count)[chosen], rng.normal(size=(count, self.n))[chosen] * self.scale

    def write(self, places):
        self.qp.set_cuts(places, self.group[places], self.constant[places], self.slopes[places])

    def objective(self, x):
        values = self.constant + self.slopes @ x
        model = sum(values[self.group == g].max() for g in range(self.groups))
        return self.cost @ x + model + (x - self.centre) @ (x - self.centre) / (2 * self.t)

    def solve(self):
        """Checks feasibility, and optimality by weak duality."""
        qp, is_row = self.qp, self.group == NO_GROUP
        qp.set_variables(self.cost, self.centre, self.lower, self.upper)
        qp.t, qp.absolute_tolerance = self.t, 1e-11
        assert solve_proximal_qp(qp)
        x, weight = self.centre + qp.solution()[0], qp.weight[: qp.cuts]
        assert (self.lower - 1e-14 <= x).all() and (x <= self.upper + 1e-14).all()
        assert (self.constant + self.slopes @ x)[is_row].max(initial=0) <= 1e-10
        assert weight.min() >= 0 and np.bincount(self.group[~is_row], weight[~is_row]) == pytest.approx(1)
        gradient = self.cost + weight @ self.slopes
        y = np.clip(self.centre - self.t * gradient, self.lower, self.upper)
        dual = weight @ self.constant + gradient @ y + (y - self.centre) @ (y - self.centre) / (2 * self.t)
        assert self.objective(x) == pytest.approx(dual, rel=1e-8, abs=1e-8)
        return x


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_the_engine(kind, seed):
    m = Master(kind, seed)
    is_row = m.group == NO_GROUP
    maxima = rgopt.MaxAffine(m.slopes[~is_row], m.constant[~is_row], m.group[~is_row])
    rows = {"A": m.slopes[is_row], "row_upper": -m.constant[is_row]} if is_row.any() else {}
    terms = [maxima, rgopt.Quadratic(np.eye(m.n))]
    expected = rgopt.solve(rgopt.Problem(c=m.cost, lower=m.lower, upper=m.upper, terms=terms, **rows))
    assert expected.success and m.objective(m.solve()) == pytest.approx(expected.fun, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("kind", KINDS)
def test_it_follows_changes_of_the_cuts_the_centre_and_the_step_size(kind, seed):
    m = Master(kind, seed)
    for _ in range(15):
        x, rng = m.solve(), m.rng
        places = np.append(rng.integers(len(m.group)), len(m.group))  # one is overwritten and one is new
        m.group = np.append(m.group, rng.integers(NO_GROUP, m.groups))
        m.constant, m.slopes = np.append(m.constant, 0), np.vstack([m.slopes, np.zeros(m.n)])
        m.constant[places], m.slopes[places] = m.draw(2)
        m.write(places)
        if rng.random() < 0.3:
            m.centre, m.t = np.clip(x, m.lower, m.upper), 10.0 ** rng.uniform(-2, 1)


def test_contradictory_rows_are_refused():
    qp = ProximalQP(1, 1)
    qp.set_cuts(np.arange(2), np.array([0, NO_GROUP]), np.array([0.0, 2.0]), np.array([[1.0], [-1.0]]))
    qp.set_variables(np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1))
    qp.t = 1.0
    assert not solve_proximal_qp(qp)
