"""A start for LPs and QPs that `presolve/` can make smaller.

The smaller problem's basis is restored to one of the stated problem, whose own
steps and certificate then decide. So a fault in a reduction can only cost time.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.starts.crash import start_cold
from rgopt.engine.strategy import Origin
from rgopt.engine.strategy.presolve import thresholds_of_start
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Indices
from rgopt.model.result import FAILURES
from rgopt.presolve.chain import FOR_A_BASIS, presolve


def start_presolved(work: Workspace, minimize: Callable[[Workspace], Verdict]) -> None:
    """If nothing is found that pays, or the smaller problem fails, the iterate stays as it is."""
    if work.shown_for is not None:  # the caller's problem has been through it
        return
    try:
        with np.errstate(all="ignore"):
            presolved = presolve(work.form.problem, FOR_A_BASIS, thresholds_of_start(work.form))
        if presolved.problem is work.form.problem:
            return
        form = StandardForm(presolved.problem)
    except ValueError:  # its numbers have overflowed, or Q's rounding is judged beside other costs
        return
    work.monitor.say(f"presolve leaves {form.columns} variables and {form.rows} rows")
    with work.auxiliary(form, presolved.x_at) as reduced:
        start_cold(reduced)
        if minimize(reduced).status in FAILURES:
            return
    s, scaling, variables = reduced.state, reduced.scaling, _variables(form)
    value, price = s.value * scaling.unit, s.price * scaling.price_unit
    for curved, curve in form.curves:  # the engine's prices are those of the kinks alone
        price[curved] += curve.at(value[curved])[1]
    value, role = presolved.basis(value[variables], price[variables], s.role[variables].astype(np.int64))
    work.state.value[:], work.state.role[:] = value / work.scaling.unit, role
    work.state.basis.is_outdated, work.origin = True, Origin.BASIS


def _variables(form: StandardForm) -> Indices:
    """In the order of `Presolved`."""
    parts = [form.x, form.constraints, *(rows for rows in form.term_rows if rows is not form.x)]
    return np.concatenate([np.arange(part.start, part.stop) for part in parts])
