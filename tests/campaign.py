"""Random problems with every kind of term, each solved in units that are mixed from 1e-6 to 1e6.

A problem is drawn with numbers near 1, where HiGHS or the proof in its own result settles the truth. The
solver then gets it in other units, and its answer is translated back and held against that truth.
`python -m tests.campaign 20000` runs so many seeds.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

import rgopt
from tests import random_problems as draw
from tests.reference import assert_agrees_with_highs, assert_feasible, assert_proved, dense
from tests.two_stage_problems import TwoStage, random_two_stage

CLAIMS = ("optimal", "infeasible", "unbounded")
KINDS = ["linear", "kinks", "kinks", "maxima", *draw.SMOOTH_KINDS, "two smooth", "oracle", "two-stage"]
ACCURACY = 1e-6


@dataclass
class Units:
    """x = columns * (the new x), and the new objective is `cost` times the old."""

    rng: np.random.Generator
    decades: float
    variables: int

    def __post_init__(self):
        self.columns, self.cost = self.factors(self.variables), self.factors(None)

    def factors(self, count):
        return 10 ** self.rng.uniform(-self.decades, self.decades, count)

    def problem(self, old):
        rows, terms = self.factors(old.A.shape[0]), [self.term(term) for term in old.terms]
        return old.replace(
            c=self.cost * old.c * self.columns,
            A=old.A.toarray() * rows[:, None] * self.columns,
            row_lower=old.row_lower * rows,
            row_upper=old.row_upper * rows,
            lower=old.lower / self.columns,
            upper=old.upper / self.columns,
            offset=self.cost * old.offset,
            terms=[-term if old.maximize else term for term in terms],
        )

    def term(self, old):
        match old:
            case rgopt.Quadratic():
                return rgopt.Quadratic(self.cost * old.Q * np.outer(self.columns, self.columns))
            case rgopt.MaxAffine():
                return rgopt.MaxAffine(self.cost * old.G * self.columns, self.cost * old.b, old.groups)
            case rgopt.Smooth():
                return self._smooth(old)
        return self._row_term(old, dense(old.T, self.variables) * self.columns)

    def _smooth(self, old):
        unit, cost = self.columns[old.variables], self.cost
        return rgopt.Smooth(
            lambda z: cost * old.fun(z * unit),
            old.jac and (lambda z: cost * old.jac(z * unit) * unit),
            old.hess and (lambda z: cost * old.hess(z * unit) * np.outer(unit, unit)),
            variables=old.variables,
        )

    def _row_term(self, old, T):
        r, cost = self.factors(len(T)), self.cost
        scaled, price = T * r[:, None], cost / r

        def by_row(table, factors):
            return [row * factor for row, factor in zip(table.spread(len(r)), factors, strict=True)]

        match old:
            case rgopt.Absolute():
                return rgopt.Absolute(scaled, old.center * r, old.weights * price)
            case rgopt.Hinge():
                return rgopt.Hinge(scaled, old.threshold * r, old.weights * price)
            case rgopt.Quantile():
                return rgopt.Quantile(scaled, old.y * r, old.tau, old.weights * price)
            case rgopt.CVaR():
                return rgopt.CVaR(T * r[0], old.alpha, old.probabilities, old.weight * price[0])
            case rgopt.PiecewiseLinear():
                return rgopt.PiecewiseLinear(scaled, by_row(old.kinks, r), by_row(old.slopes, price))
            case rgopt.SimpleRecourse():
                costs = old.shortage * price, old.surplus * price
                return rgopt.SimpleRecourse(scaled, by_row(old.levels, r), old.probabilities, *costs)
            case rgopt.Huber():
                return rgopt.Huber(scaled, old.center * r, old.weights * price / r, old.delta * r)
            case rgopt.PiecewiseQuadratic():
                tables = by_row(old.kinks, r), by_row(old.slopes, price), by_row(old.curvatures, price / r)
                return rgopt.PiecewiseQuadratic(scaled, *tables)
        return rgopt.ContinuousRecourse(T, old.distributions, cost * old.shortage, cost * old.surplus)

    def as_oracle(self, problem):
        """With its first term known by calls alone."""
        term, *others = problem.terms
        oracle = rgopt.Oracle(lambda x: (term._value(x), term._subgradient(x)))
        return problem.replace(terms=[-oracle if problem.maximize else oracle, *others])

    def two_stage(self, old):
        d, (_, m, n) = old.data, old.data["W"].shape
        r, y = self.factors(m), self.factors(n)
        data = {
            "T": d["T"] * r[:, None] * self.columns,
            "W": d["W"] * r[:, None] * y,
            "q": self.cost * d["q"] * y,
            "scenarios": d["scenarios"] * r,
            "lower": d["lower"] / y,
            "upper": d["upper"] / y,
        }
        return TwoStage(
            self.problem(old.first), data, old.probabilities, old.row_lower * r, old.row_upper * r
        )


def _problem(kind, seed):
    largest = 12 if seed % 5 else 40
    if kind in ("linear", "kinks"):
        return draw.random_problem(seed, largest, with_terms=kind == "kinks")
    if kind in ("maxima", "oracle"):
        return draw.random_minimax_problem(seed, largest if kind == "maxima" else 12)
    kinds = np.random.default_rng(seed).choice(draw.SMOOTH_KINDS, 2) if kind == "two smooth" else [kind]
    return draw.random_smooth_problem(seed, kinds, largest)


def _settled(problem, kind):
    result = rgopt.solve(problem, iteration_limit=5000)
    if kind in ("linear", "kinks", "maxima", "oracle"):
        assert_agrees_with_highs(problem, result)
    elif result.status in CLAIMS:
        assert_proved(problem, result, tolerance=1e-5)
    return result


def trial(number):
    """The kind of problem and the status. A wrong verdict raises an AssertionError."""
    kind, seed = KINDS[number % len(KINDS)], number // len(KINDS) + 100_000 * (number % len(KINDS))
    rng = np.random.default_rng(number)
    decades = rng.choice([1, 3, 6])
    if kind == "two-stage":
        return kind, _two_stage_trial(random_two_stage(seed), rng, decades)
    problem = _problem(kind, seed)
    truth, units = _settled(problem, kind), Units(rng, decades, len(problem.c))
    posed = units.as_oracle(units.problem(problem)) if kind == "oracle" else units.problem(problem)
    x0 = rng.normal(size=len(problem.c)) / units.columns if rng.random() < 0.3 else None
    result = rgopt.solve(posed, x0=x0, iteration_limit=5000)
    if result.status in CLAIMS:
        # A solve that proved nothing still left a point, whose value an optimum must match.
        assert result.status == (truth.status if truth.status in CLAIMS else "optimal"), (
            f"{result.status}, not {truth.status}"
        )
    if result.success:
        x = np.clip(result.x * units.columns, problem.lower, problem.upper)
        assert_feasible(problem, x, ACCURACY)
        _assert_close(problem.objective(x), truth.fun)
    return kind, result.status


def _two_stage_trial(program, rng, decades):
    units, optimum = Units(rng, decades, len(program.first.c)), program.optimum()
    posed = units.two_stage(program).problem()
    result = rgopt.solve(
        posed, method=rng.choice(["auto", "l-shaped", "bundle"]), threads=1, iteration_limit=2000
    )
    truth = {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal")
    assert result.status not in CLAIMS or result.status == truth, f"{result.status}, not {truth}"
    if result.success:
        _assert_close(result.fun / units.cost, optimum)
    return result.status


def _assert_close(value, optimum):
    assert abs(value - optimum) <= ACCURACY * (10 + abs(optimum)), f"{value}, not {optimum}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments, tally = parser.parse_args(), Counter()
    for number in range(arguments.first, arguments.first + arguments.count):
        try:
            tally[trial(number)] += 1
        except Exception as error:
            tally[kind := KINDS[number % len(KINDS)], "WRONG"] += 1
            print(number, kind, type(error).__name__, str(error).partition("\n")[0], flush=True)
    for kind in dict.fromkeys(KINDS):
        print(
            f"{kind}: " + ", ".join(f"{n} {status}" for (k, status), n in sorted(tally.items()) if k == kind)
        )
    return any(status == "WRONG" for _, status in tally)


if __name__ == "__main__":
    sys.exit(main())
