"""Equivalent problems (section 2), for comparison and for other solvers.

Each function returns a problem with the same optimal value. Its first variables and rows are the original
ones; new ones are named `_x1`, `_x2`, ... and `_r1`, `_r2`, ... if the problem has names.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.model.chance import ChanceConstraint
from rgopt.model.extension import Extension, extended
from rgopt.model.internal import (
    cost_of_rows,
    cost_rows,
    parts_of,
    recourse_term,
    row_pieces,
    with_matrix,
)
from rgopt.model.max_affine import MaxAffine
from rgopt.model.options import Options
from rgopt.model.piecewise_quadratic import Huber, PiecewiseQuadratic, Squares
from rgopt.model.problem import Problem, require_problem
from rgopt.model.ragged import Ragged
from rgopt.model.recourse import Recourse
from rgopt.model.scenarios import IN_T
from rgopt.model.smooth import Quadratic
from rgopt.model.term import RowTerm, Term, widened
from rgopt.stochastic.activities import activities, has_activities
from rgopt.stochastic.extensive import extensive_problem
from rgopt.stochastic.sampling import RANDOM_TERMS
from rgopt.stochastic.tender import Tender

__all__ = ["bounded_pieces", "epigraph", "extensive", "linear", "second_stage_activities"]


def epigraph(problem: Problem) -> Problem:
    """(2.1b): each maximum of a `MaxAffine` term becomes a variable that lies above its pieces."""
    terms, others = _split(problem, lambda term: isinstance(term, MaxAffine))
    rows = [cost_rows(term, len(problem.c)) for term in terms]
    parts = [Extension(r.own_cost, -np.inf, np.inf, r.matrix, r.own_columns, -np.inf, r.upper) for r in rows]
    return _named(extended(problem, parts, others), problem)


def bounded_pieces(problem: Problem) -> Problem:
    """(2.4): each separable piecewise-linear cost becomes a row, with a bounded variable for each piece.

    `Squares`, `Huber` and `PiecewiseQuadratic` become the same with a `Quadratic` term (2.5), and individual
    chance constraints become rows.
    """
    terms, others = _split(problem, lambda term: _has_pieces(term, len(problem.c)))
    pieces = [_pieces(term, len(problem.c)) for term in terms if isinstance(term, RowTerm)]
    whole = extended(problem, [part for part, _, _ in pieces], others)
    sense = problem.sense
    curvatures = np.concatenate([0 * problem.c, *(curvature for _, curvature, _ in pieces)])
    curved = [Quadratic(sp.diags_array(sense * curvatures))] if curvatures.any() else []
    offset = whole.offset + sense * sum(constant for _, _, constant in pieces)
    return _named(whole.replace(terms=[*whole.terms, *curved], offset=offset), problem)


def second_stage_activities(problem: Problem) -> Problem:
    """(2.3): the recourse cost becomes a function of new variables, the tenders Tx + Wy, and y joins the
    first stage. Only the right-hand sides may be random."""
    terms, others = _split(problem, lambda term: isinstance(term, RANDOM_TERMS))
    parts, n = [], len(problem.c)
    for term in terms:
        assert isinstance(term, RANDOM_TERMS)
        if isinstance(term, Recourse) and (parts_of(term)[1].touch(IN_T) or not has_activities(term)):
            raise ValueError("(2.3) needs a Recourse term in which only the right-hand sides are random")
        T = Tender.of(*parts_of(term)[:2]).matrix if isinstance(term, Recourse) else widened(term.T, n, n)
        moves, free = activities(term, T.shape[0]), np.full(T.shape[0], np.inf)
        on_own = sp.block_array([[-sp.eye_array(len(free)), moves.on_x], [None, moves.on_own]])
        on_x = sp.vstack([T, sp.csr_array((len(moves.row_lower), n))])
        bounds = np.append(-free, moves.lower), np.append(free, moves.upper)
        parts.append(Extension(np.append(np.zeros(len(free)), moves.cost), *bounds, on_x, on_own, 0.0, 0.0))
    whole = extended(problem, parts, others)
    firsts = itertools.accumulate((len(part.cost) for part in parts), initial=n)
    moved = [_on_tenders(term, n, first, len(whole.c)) for term, first in zip(terms, firsts, strict=False)]
    return _named(whole.replace(terms=[*whole.terms, *moved]), problem)


def extensive(problem: Problem, scenario_limit: int = Options.scenario_limit) -> Problem:
    """Each scenario of a `Recourse` term gets its own variables and rows, one scenario after the other.

    With CVaR or a set of probabilities, the multipliers of the set come before them, and each scenario ends
    with a row and two variables for its cost.
    """
    require_problem(problem)
    return _named(extensive_problem(problem, scenario_limit), problem)


def linear(problem: Problem, scenario_limit: int = Options.scenario_limit) -> Problem:
    """An LP, or a QP with `Quadratic` terms alone."""
    require_problem(problem)
    for k, term in enumerate(problem.terms):
        if not isinstance(term, Quadratic | MaxAffine | Recourse) and not _has_pieces(term, len(problem.c)):
            raise ValueError(
                f"terms[{k}], a {type(term).__name__}, has no form as a linear or quadratic program"
            )
    return bounded_pieces(epigraph(extensive(problem, scenario_limit)))


def _split(problem: Problem, is_chosen: Callable[[Term], bool]) -> tuple[list[Term], list[Term]]:
    require_problem(problem)
    return [t for t in problem.terms if is_chosen(t)], [t for t in problem.terms if not is_chosen(t)]


def _has_pieces(term: Term, variables: int) -> bool:
    if not isinstance(term, RowTerm) or (isinstance(term, ChanceConstraint) and term.joint):
        return False
    return isinstance(term, Squares | Huber | PiecewiseQuadratic) or cost_rows(term, variables).curve is None


def _pieces(term: RowTerm, variables: int) -> tuple[Extension, np.ndarray, float]:
    """The rows  t - sum z = first kink,  the curvature of each z, and the cost at the first kinks.

    The first z of a row is at most zero; each other one fills a piece from its left end.
    """
    rows = cost_rows(term, variables)
    T, count = widened(rows.matrix, variables, variables), len(rows.pieces.kinks)
    if isinstance(term, ChanceConstraint):
        return Extension(np.zeros(0), 0.0, 0.0, T, (count, 0), -np.inf, rows.upper), np.zeros(0), 0.0
    kinks, slopes, curvatures = _table(term, count)
    starts, owner = slopes.start[:-1], np.repeat(np.arange(count), slopes.sizes)
    base = np.where(kinks.sizes > 0, np.append(kinks.flat, 0.0)[kinks.start[:-1]], 0.0)
    if isinstance(term, Squares):  # then z is the residual
        base += term.center
    left = np.insert(kinks.flat, kinks.start[:-1], base)
    lower, upper = np.zeros(len(left)), np.insert(kinks.flat, kinks.start[1:], np.inf) - left
    lower[starts] = -np.inf
    own = sp.csr_array((count, 0) if rows.own_columns is None else rows.own_columns)
    fill = sp.csr_array((np.full(len(left), -1.0), (owner, np.arange(len(left)))), shape=(count, len(left)))
    free = np.full(own.shape[1], np.inf)
    cost = np.append(rows.own_cost, slopes.flat + curvatures * left)
    part = Extension(
        cost, np.append(-free, lower), np.append(free, upper), T, sp.hstack([own, fill]), base, base
    )
    return part, np.append(np.zeros(len(free)), curvatures), cost_of_rows(term, base)


def _table(term: RowTerm, count: int) -> tuple[Ragged, Ragged, np.ndarray]:
    """The kinks, slopes and curvatures. On a piece, the derivative is slope + curvature t."""
    if isinstance(term, Squares):
        weight = term.weights + np.zeros(count)
        return Ragged.of(np.zeros((count, 0))), Ragged.of((-weight * term.center)[:, None]), weight
    if isinstance(term, Huber):
        centre, delta, weight = (value + np.zeros(count) for value in (term.center, term.delta, term.weights))
        slopes, curvatures = weight * np.array([-delta, -centre, delta]), np.outer(weight, [0, 1, 0])
        return (
            Ragged.of(np.column_stack([centre - delta, centre + delta])),
            Ragged.of(slopes.T),
            curvatures.ravel(),
        )
    if isinstance(term, PiecewiseQuadratic):
        return term.kinks.spread(count), term.slopes.spread(count), term.curvatures.spread(count).flat
    pieces = row_pieces(term, count)
    return pieces.kinks, pieces.slopes, np.zeros(len(pieces.slopes.flat))


def _on_tenders(term: Term, variables: int, first: int, width: int) -> Term:
    if isinstance(term, RowTerm):
        rows = variables if term.T is None else term.T.shape[0]
        return with_matrix(term, sp.eye_array(rows, width, k=first, format="csr"))
    assert isinstance(term, Recourse)
    stage, scenarios, risk = parts_of(term)
    used = Tender.of(stage, scenarios).rows
    T = sp.csr_array(
        (np.ones(len(used)), (used, first + np.arange(len(used)))), shape=(term.T.shape[0], width)
    )
    return recourse_term(replace(stage, T=T), scenarios, term.sign, risk)


def _named(new: Problem, old: Problem) -> Problem:
    def names(given: tuple[str, ...] | None, prefix: str, count: int) -> list[str] | None:
        taken = set(given or ())
        fresh = (name for k in itertools.count(1) if (name := f"{prefix}{k}") not in taken)
        return None if given is None else [*given, *itertools.islice(fresh, count - len(given))]

    rows, columns = new.A.shape
    return new.replace(
        column_names=names(old.column_names, "_x", columns), row_names=names(old.row_names, "_r", rows)
    )
