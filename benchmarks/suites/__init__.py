"""The cases of each suite. The first solver of a case is the one under test."""

from collections.abc import Callable, Iterator

from benchmarks.data import Data
from benchmarks.harness.runner import Case
from benchmarks.suites import basic, specialized, workloads
from benchmarks.suites.basic import SMALL_FILE, TWO_STAGE, folder

__all__ = ["LINEAR", "SMALL_FILE", "SUITES", "TWO_STAGE", "folder"]

SUITES: dict[str, Callable[[Data], Iterator[Case]]] = {
    suite.__name__: suite
    for suite in (
        basic.quick,
        basic.recourse,
        basic.regression,
        basic.rewrites,
        basic.warm,
        basic.live,
        basic.tiny,
        basic.smooth,
        basic.lp,
        basic.qp,
        basic.warm_qp,
        basic.two_stage,
        workloads.workloads,
        workloads.more_workloads,
        specialized.specialists,
    )
}
# The suites that need only the kernels of linear programs.
LINEAR = ("quick", "rewrites", "regression", "tiny", "lp")
