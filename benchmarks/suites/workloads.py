"""Large problems of the kinds that users bring, beside HiGHS, PIQP, Clarabel and OSQP.

A case lists the pairs of mode and formulation that came first, or near it, in a trial of those that fit its
shape. The others were slower, so they cannot change the ratio, and many would take minutes: OSQP on LPs,
where it converges too slowly, dense factors of large programs, sparse factors of dense ones, and simplex
steps on the primal LP of a tall regression.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import rgopt
from benchmarks import families, sequences, solvers
from benchmarks.data import Data
from benchmarks.harness.runner import Case
from benchmarks.suites.cases import against

Table = list[tuple[Callable, tuple, list[str]]]

DENSE_DUAL = ["PIQP dense on dual"]
SIMPLEX_DUAL = ["HiGHS simplex on dual", "HiGHS simplex presolved on dual"]
SIMPLEX_SPLIT = ["HiGHS simplex on split", "HiGHS simplex presolved on split"]
AS_STATED = ["PIQP on pieces", "PIQP condensed on pieces", "Clarabel on pieces"]
BY_UPDATES = ["PIQP on pieces", "OSQP on pieces", "OSQP unpolished on pieces", "Clarabel on pieces"]
GRAM_OSQP = ["OSQP on Gram slacks", "OSQP unpolished on Gram slacks"]
GRAM = [*GRAM_OSQP, "PIQP dense on Gram split", "Clarabel on Gram slacks"]
BOX_DUAL = ["PIQP on box dual", "PIQP on dual", "Clarabel on box dual"]
OSQP_SLACKS = ["OSQP unpolished on slacks"]

WORKLOADS: Table = [
    (sequences.backtest, (50,), ["PIQP dense on pieces", *BY_UPDATES]),
    (families.basis_pursuit, (400, 1600), DENSE_DUAL),
    (families.chebyshev_fit, (20_000, 50), ["PIQP dense on slacks"]),
    (families.convex_regression, (150,), AS_STATED),
    (families.convex_regression, (250,), AS_STATED),
    (sequences.cvar_frontier, (2000, 100), SIMPLEX_DUAL),
    (families.cvar_portfolio, (5000, 500), SIMPLEX_DUAL),
    (families.dispatch, (2190, 10), [*SIMPLEX_SPLIT, "PIQP on split", "Clarabel on split"]),
    (families.dispatch, (8760, 10), [*SIMPLEX_SPLIT, "PIQP on split"]),
    (families.dispatch, (8760, 5, True), [*SIMPLEX_SPLIT, "PIQP on split"]),
    (families.factor_portfolio, (3000, 50), ["PIQP on dual", "PIQP on split", "Clarabel on split"]),
    (families.huber, (100_000, 50), [*OSQP_SLACKS, "PIQP on dual"]),
    (families.huber, (5000, 249), OSQP_SLACKS),
    (families.huber, (5000, 250), OSQP_SLACKS),
    (families.huber, (5000, 300), OSQP_SLACKS),
    (families.isotonic, (100, 2), AS_STATED),
    (families.isotonic, (50_000,), ["PIQP on box dual", "PIQP on pieces", "Clarabel on box dual"]),
    (families.lasso, (500, 2000), DENSE_DUAL),
    (families.lasso, (500, 2000, "rows"), DENSE_DUAL),
    (families.lasso, (500, 2000, "squares"), DENSE_DUAL),
    *((families.lasso, (5000, 500, *form), GRAM) for form in [(), ("gram", True), ("rows",), ("squares",)]),
    (sequences.mpc, (12, 4, 20), ["PIQP multistage on pieces", *BY_UPDATES]),
    (families.network_flow, (100,), ["PIQP on split", "Clarabel on split"]),
    (families.newsvendors, (20_000, 200), ["HiGHS ipm on split"]),
    (families.quantile_lasso, (300, 2000), [*DENSE_DUAL, *SIMPLEX_DUAL]),
    (sequences.quantile_path, (50_000, 20), ["HiGHS simplex on dual"]),
    (families.quantile_tall, (10_000, 200), ["HiGHS ipm on dual"]),
    (families.quantile_tall, (200_000, 20), ["PIQP on dual"]),
    (families.svm, (2000, 4000, 40), ["PIQP dense on box dual", "Clarabel on dual"]),
    (families.svm, (20_000, 50), ["PIQP on dual"]),
    (families.svm, (5000, 10_000, 40), ["PIQP dense on box dual"]),
    (families.trend_filter, (100_000, 1, 5.0), BOX_DUAL),
    (families.trend_filter, (20_000, 2), BOX_DUAL),
]

# Other shapes, as a check on tuning to those above.
MORE_WORKLOADS: Table = [
    (families.elastic_net, (3000, 1500, 15), GRAM_OSQP),
    (families.fixed_effects, (500, 20), ["PIQP on dual", "HiGHS ipm on dual", "HiGHS simplex on dual"]),
    (families.fused_lasso, (300, 1000), ["Clarabel on slacks", *GRAM_OSQP, *DENSE_DUAL]),
    (families.huber, (10_000, 40, 0.01), ["PIQP on dual", *OSQP_SLACKS]),
    (families.huber_lasso, (400, 1500), DENSE_DUAL),
    (families.index_tracking, (1000, 300), [*DENSE_DUAL, "HiGHS ipm on dual", "HiGHS simplex on dual"]),
    (families.intercept_svm, (10_000, 40), ["PIQP on dual", "Clarabel on dual"]),
    (
        families.inventory,
        (60, 52),
        ["HiGHS ipm on split", "HiGHS ipm on dual", "HiGHS simplex on split", "PIQP on slacks"],
    ),
    (families.multi_period_portfolio, (100, 20), ["PIQP on pieces", "PIQP on slacks", "Clarabel on slacks"]),
    (families.multicommodity_flow, (16, 12), ["HiGHS ipm on split", "PIQP on split"]),
    (families.nonnegative_least_squares, (4000, 1000, 10), [*GRAM_OSQP, "PIQP dense on Gram slacks"]),
    (families.optimal_transport, (300,), ["HiGHS simplex on pieces", "PIQP condensed on dual"]),
    (families.squared_hinge_svm, (10_000, 50), [*OSQP_SLACKS, "PIQP on dual"]),
    (families.total_variation, (128,), ["PIQP on slacks", "PIQP on dual", "OSQP on dual"]),
    (families.tracking_control, (12, 4, 2000), ["PIQP on pieces", "Clarabel on pieces"]),
]


@cache
def _lasso_of_design(rows: int, columns: int, _: str = "", zero_sum: bool = False) -> rgopt.Problem:
    return families.lasso(rows, columns, "squares", zero_sum)


def _cases(table: Table) -> Iterator[Case]:
    for family, arguments, names in table:
        # Whatever form of a lasso rgopt has, the peers may start from the design itself.
        restated = partial(_lasso_of_design, *arguments) if family is families.lasso else None
        yield against(solvers.general(*names, restated=restated), family, arguments)


def workloads(_: Data) -> Iterator[Case]:
    yield from _cases(WORKLOADS)


def more_workloads(_: Data) -> Iterator[Case]:
    yield from _cases(MORE_WORKLOADS)
