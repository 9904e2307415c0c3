"""The work of the interior path, and when coordinate sweeps go before it.

Work is counted as in `linalg/symmetric/analysis.py`, in units of about a nanosecond. The coefficients are
fits to measured times, over the public LPs and QPs and the benchmark families; nine in ten are within a
factor of two.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rgopt.engine.form.standard import StandardForm

WORK_PER_SECOND = 2e9  # on a fast machine; it serves only to see what a time limit rules out

# One Newton solve of the path: for the calls, and for each gap, variable, and entry of M and the factors.
SOLVE_CALLS, SOLVE_PER_GAP, SOLVE_PER_VARIABLE = 1.5e4, 5.0, 14.0
SOLVE_PER_ENTRY, SOLVE_PER_DENSE_ENTRY = 0.8, 0.6
SOLVES_PER_STEP = 3.0  # the predictor, the corrector, and as much again for the residuals
PATH_SETUP, SETUP_PER_VARIABLE = 2e6, 1700.0  # with the crossover
FACTOR_SURCHARGE = 1.4  # for the solves with the factors
PATH_STEPS, STEPS_PER_PASS, STEPS_WITHOUT_GAPS = 19, 3, 2  # the second for each coarser pass
SOLVES_PER_CORRECTOR, MAX_CORRECTORS = 5.0, 3  # a step must cost so many solves for each centrality corrector

# Coordinate sweeps.
LONG_LINES = 8  # entries for each column or row; shorter lines form chains, along which sweeps crawl
MIN_SWEPT_ENTRIES = 5000
FEW_SHARE, FEW_EQUATIONS = 0.05, 3
SWEEPS_SHARE, SLOW_SWEEPS_SHARE = 0.4, 0.12  # of the path's work, after which it takes over
SLOW_ERROR = 0.1  # above which the latter holds
ANALYSES_PER_SWEEPS = 2.0  # times the work of the sweeps so far: what a look at Newton's matrix may cost
PATHS_PER_FACE = 12.0  # the face is tried once the sweeps have cost the path's work over this


def solve_work(form: "StandardForm", gaps: int, factor_entries: float = 0.0) -> float:
    entries = SOLVE_PER_ENTRY * len(form.M.value) + SOLVE_PER_DENSE_ENTRY * (
        form.M.dense.size + factor_entries
    )
    return SOLVE_CALLS + SOLVE_PER_GAP * gaps + SOLVE_PER_VARIABLE * form.size + entries


def correctors(factor_work: float, work_per_solve: float) -> int:
    """The first saves about an eighth of the steps, and the next ones less."""
    return min(int(factor_work / work_per_solve / SOLVES_PER_CORRECTOR), MAX_CORRECTORS)


def path_work(form: "StandardForm", gaps: int, passes: int, factor_work: float = 0.0) -> float:
    steps = PATH_STEPS + STEPS_PER_PASS * (passes - 1) if gaps else STEPS_WITHOUT_GAPS
    step = FACTOR_SURCHARGE * factor_work + SOLVES_PER_STEP * solve_work(form, gaps)
    return PATH_SETUP + SETUP_PER_VARIABLE * form.size + steps * step


def fits_in_time(work: float, seconds: float) -> bool:
    return work <= WORK_PER_SECOND * seconds


def may_sweep(form: "StandardForm") -> bool:
    if not (form.is_smooth and form.is_piecewise_quadratic) or form.quadratic.shift is not None:
        return False
    entries = len(form.M.value) + form.M.dense.size + len(form.quadratic.Q.lines.value)
    return entries >= max(MIN_SWEPT_ENTRIES, LONG_LINES * max(form.rows, form.columns))


def suits_dual_sweeps(form: "StandardForm", flat_columns: int, equations: int) -> bool:
    """Neither ever drops out of the sweeps. Many of them make a linear system, for Newton to solve."""
    return (
        flat_columns <= FEW_SHARE * form.columns + (form.columns > 1)
        and equations <= FEW_SHARE * form.rows + FEW_EQUATIONS
    )


def share_of_sweeps(error: float) -> float:
    return SLOW_SWEEPS_SHARE if error > SLOW_ERROR else SWEEPS_SHARE
