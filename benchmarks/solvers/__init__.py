"""rgopt and its peers as the harness calls them. A peer's formulation is built off its clock."""

from benchmarks.solvers.adapters import (
    both_highs,
    clarabel,
    cvar_dual,
    highs,
    l_shaped_loop,
    nonlinear,
    piqp,
    quantile_dual,
    scikit_learn,
    statsmodels,
)
from benchmarks.solvers.modes import general
from benchmarks.solvers.under_test import live, ours, updated

__all__ = [
    "both_highs",
    "clarabel",
    "cvar_dual",
    "general",
    "highs",
    "l_shaped_loop",
    "live",
    "nonlinear",
    "ours",
    "piqp",
    "quantile_dual",
    "scikit_learn",
    "statsmodels",
    "updated",
]
