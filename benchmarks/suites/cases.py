"""Cases that are named after the call that builds them."""

from collections.abc import Callable
from functools import partial

from benchmarks import sequences, solvers
from benchmarks.harness.runner import Case, Solver
from benchmarks.measure import call_name
from benchmarks.suites.optima import OPTIMA

OURS = {"rgopt": solvers.ours}


def family_case(family: Callable, arguments: tuple, entrants: dict[str, Solver]) -> Case:
    name = call_name(family, arguments)
    return Case(name, partial(family, *arguments), entrants, reference=OPTIMA.get(name))


def against(peers: dict[str, Solver], family: Callable, arguments: tuple) -> Case:
    """rgopt beside the peers, with a live `Solver` if the family is one of sequences."""
    ours = {"rgopt": solvers.live} if family.__module__ == sequences.__name__ else OURS
    return family_case(family, arguments, ours | peers)
