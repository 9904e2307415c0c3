"""Replace distributions by equally likely draws from them."""

from typing import Any

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.continuous_recourse import ContinuousRecourse
from rgopt.model.distributions import marginal_quantiles
from rgopt.model.internal import parts_of, recourse_term, with_sign
from rgopt.model.options import DESIGNS, require_choice, require_count
from rgopt.model.piecewise import SimpleRecourse
from rgopt.model.problem import Problem, require_problem
from rgopt.model.recourse import Recourse
from rgopt.model.scenarios import Discrete
from rgopt.model.term import Term

RANDOM_TERMS = (Recourse, SimpleRecourse, ContinuousRecourse)
MAX_TABLE = 200_000_000  # numbers in the table of a sample


def sample(problem: Problem, size: int, seed: Any = 0, sampling: str = "latin") -> Problem:
    """The sample average approximation: each recourse term gets `size` equally likely scenarios.

    Its optimum only estimates that of `problem`; `solve(method="sampling")` tells how well.

    Parameters
    ----------
    problem : Problem
    size : int
    seed : int or numpy.random.Generator
    sampling : "latin" or "monte-carlo"
        A Latin hypercube stratifies each independent block of random entries.
    """
    require_problem(problem)
    require_count("size", size, 1)
    require_choice("sampling", sampling, DESIGNS)
    if not isinstance(seed, np.random.Generator):
        require_count("seed", seed, 0)
    if not any(isinstance(term, RANDOM_TERMS) for term in problem.terms):
        raise ValueError("the problem has no recourse term, so there is nothing to sample")
    rng, n = np.random.default_rng(seed), len(problem.c)
    return problem.replace(terms=[sampled_term(term, n, int(size), rng, sampling) for term in problem.terms])


def sampled_term(term: Term, variables: int, size: int, rng: np.random.Generator, design: str) -> Term:
    if isinstance(term, Recourse):
        stage, random, risk = parts_of(term)
        if risk is not None and not risk.knows_probabilities:
            raise ValueError("a Recourse with a set of probabilities has no one distribution to sample")
        _require_room(size, len(random.entries.part))
        drawn = random.from_levels(_levels(size, sum(random.dimensions), rng, design), rng)
        return recourse_term(stage, drawn, term.sign, risk)
    if not isinstance(term, SimpleRecourse | ContinuousRecourse):
        return term
    rows = variables if term.T is None else term.T.shape[0]
    _require_room(size, rows)
    demands = _demands(term, _levels(size, rows, rng, design))
    return with_sign(SimpleRecourse(term.T, demands.T, None, term.shortage, term.surplus), term.sign)


def _require_room(size: int, width: int) -> None:
    if size * max(width, 1) > MAX_TABLE:
        raise ValueError(f"a sample of {size:,} scenarios with {width:,} random entries is too large to hold")


def _levels(size: int, dimension: int, rng: np.random.Generator, design: str) -> Array:
    """Points of the open unit cube."""
    if design == "latin" and dimension:
        from scipy.stats import qmc

        points = qmc.LatinHypercube(dimension, seed=rng).random(size)
    else:
        points = rng.random((size, dimension))
    return np.asarray(np.clip(points, 1e-16, 1 - 1e-16))


def _demands(term: SimpleRecourse | ContinuousRecourse, levels: Array) -> Array:
    """The rows are drawn independently: their joint distribution has no bearing on the expected cost."""
    rows = levels.shape[1]
    if isinstance(term, SimpleRecourse):
        tables = zip(term.levels.spread(rows), term.probabilities.spread(rows), levels.T, strict=True)
        return np.hstack(
            [np.zeros((len(levels), 0))] + [Discrete(h[:, None], p).quantiles(u) for h, p, u in tables]
        )
    return checks.finite("the sample", marginal_quantiles(term.distributions, levels))
