"""Every method by name."""

from rgopt.engine.monitor import Monitor
from rgopt.methods.choice import run_best, run_extensive
from rgopt.methods.decomposition import decompose
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result


def run_method(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    method = monitor.options.method
    if method in ("bundle", "l-shaped"):
        return decompose(problem, monitor, start, method)
    return (run_extensive if method == "extensive" else run_best)(problem, monitor, start)
