"""Seeded problems with simple recourse, each with its scenarios written out for HiGHS."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import rgopt

KINDS = ("fixed", "independent", "paired")  # how T varies


@dataclass
class SimpleCase:
    first: rgopt.Problem  # a minimization without the recourse
    arguments: dict  # of SimpleRecourse
    scenarios: list  # of (probability, T, h)
    maximize: bool

    def problem(self, columns=1.0, rows=1.0, cost=1.0):
        """In other units, with x = columns * (the new x)."""
        a, first, sense = self.arguments, self.first, -1 if self.maximize else 1
        rows = rows * np.ones(len(a["levels"]))
        scaled = {
            "T": a["T"] * rows[:, None] * columns,
            "levels": [levels * unit for levels, unit in zip(a["levels"], rows, strict=True)],
            "shortage": a["shortage"] * cost / rows,
            "surplus": a["surplus"] * cost / rows,
        }
        term = rgopt.SimpleRecourse(**(a | scaled))
        return first.replace(
            c=sense * cost * first.c * columns,
            A=first.A.toarray() * columns,
            lower=first.lower / columns,
            upper=first.upper / columns,
            offset=sense * cost * first.offset,
            terms=[-term if self.maximize else term],
            maximize=self.maximize,
        )

    def optimum(self, scenarios=None):
        """The minimum of the extensive form, and its x."""
        chances, T, h = map(np.array, zip(*(scenarios or self.scenarios), strict=True))
        first, eye, n = self.first, np.eye(h.size), len(self.first.c)
        costs = [np.outer(chances, self.arguments[side]).ravel() for side in ("shortage", "surplus")]
        found = linprog(
            np.concatenate([first.c, *costs]),
            np.pad(first.A.toarray(), [(0, 0), (0, 2 * h.size)]),
            first.row_upper,
            np.hstack([np.vstack(T), eye, -eye]),
            h.ravel(),
            [*zip(first.lower, first.upper, strict=True), *[(0, None)] * (2 * h.size)],
        )
        return found.fun + first.offset, found.x[:n]

    def cost(self, x, T, h):
        missing, a = h - T @ x, self.arguments
        return (
            self.first.objective(x) + a["shortage"] @ missing.clip(0) - a["surplus"] @ missing.clip(None, 0)
        )

    def expected_cost(self, x):
        return sum(chance * self.cost(x, T, h) for chance, T, h in self.scenarios)


def simple_case(seed):
    """Small whole numbers make it degenerate; zeros in T and A let it fall into parts."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % 3]
    n, m, count = rng.integers(1, 5), rng.integers(1, 4), 1 if kind == "fixed" else rng.integers(1, 5)

    def chances(size):
        weights = rng.integers(0, 4, size) + np.eye(size)[0]
        return weights / weights.sum()

    T = rng.integers(-1, 4, (m, n)) * (rng.random((m, n)) < 0.5)
    T = T + rng.integers(-1, 2, (count, m, n)) * (rng.random((m, n)) < 0.3)
    weights, shortage = chances(count), rng.integers(0, 8, m)
    arguments = {"T": T[0] if kind == "fixed" else T, "shortage": shortage}
    arguments["surplus"] = np.maximum(rng.integers(-2, 4, m), -shortage)
    if kind == "paired":
        h = rng.integers(0, 9, (m, count))
        arguments |= {"levels": h, "probabilities": weights}
        scenarios = list(zip(weights, T, h.T, strict=True))
    else:
        levels = [rng.integers(0, 9, rng.integers(1, 4)) for _ in range(m)]
        own = [chances(len(row)) for row in levels]
        arguments |= {"levels": levels, "probabilities": own}
        arguments["T_probabilities"] = weights if kind == "independent" else None
        scenarios = [
            (weight * np.prod(p), matrix, np.array(h))
            for weight, matrix in zip(weights, T, strict=True)
            for h, p in zip(itertools.product(*levels), itertools.product(*own), strict=True)
        ]
    A = rng.integers(0, 3, (rng.integers(0, 3), n))
    first = rgopt.Problem(rng.normal(size=n), A, row_upper=6, lower=-1, upper=rng.integers(0, 9, n), offset=3)
    return SimpleCase(first, arguments, scenarios, bool(rng.integers(2)))
