"""Run several pricing rules or methods on one problem, and show how they did."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rgopt.model.files import write_atomically
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.solve import solve
from rgopt.stochastic.extensive import split_recourse

SMALLEST_GAP = 1e-12  # the floor of the plot's logarithmic axis


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns; printing it gives the table.

    Attributes
    ----------
    results : dict
        The `Result` of each run, by name.
    optimum : float
        The proved optimum that gaps refer to; NaN if there is none.
    """

    results: dict[str, Result]
    optimum: float

    def gap(self, objective: Any) -> Any:
        """The distance from the optimum, relative to its size unless that is below 1."""
        return np.abs(objective - self.optimum) / max(abs(self.optimum), 1.0)

    def rows(self) -> list[dict[str, Any]]:
        """The table as data. Seconds do not count compilation."""
        return [
            {
                "name": name,
                "status": str(result.status),
                "gap": float(self.gap(result.fun)),
                "iterations": result.nit,
                "qp_solves": result.counters["qp_solves"],
                "fallbacks": result.counters["fallbacks"],
                "seconds": result.timings["total"] - result.timings["compile"],
            }
            for name, result in self.results.items()
        ]

    def __repr__(self) -> str:
        width = max(map(len, [*self.results, "rule"]))
        lines = [f"{'rule':<{width}}  status               gap  iterations  QP solves  fallbacks   seconds"]
        line = "{:<{width}}  {:<15} {:8.1e} {:11d} {:10d} {:10d} {:9.3f}"
        return "\n".join(lines + [line.format(*row.values(), width=width) for row in self.rows()])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the gap against iterations and time, save it if given a path, and return the figure."""
        figure = new_figure(path)
        axes = figure.subplots(1, 2, sharey=True)
        for name, result in self.results.items():
            if result.trace is None:
                raise ValueError("the runs were not traced; call compare with trace=True")
            # Dual steps are infeasible until the end, so for them only the last point shows.
            gaps = np.maximum(self.gap(np.append(result.trace.objective, result.fun)), SMALLEST_GAP)
            seconds = np.append(result.trace.seconds, result.timings["total"] - result.timings["compile"])
            for axis, x in zip(axes, (np.append(result.trace.iteration, result.nit), seconds), strict=True):
                axis.semilogy(x, gaps, label=name, marker="o" if result.success else "x", markevery=[-1])
        for axis, label in zip(axes, ("iterations", "seconds"), strict=True):
            axis.set(xlabel=label, xlim=(0, None))
            axis.grid(alpha=0.3)
        axes[0].set_ylabel("relative gap to the optimum")
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
        )
        if path is not None:
            figure.savefig(image := io.BytesIO(), format=_image_format(path), dpi=120)
            write_atomically(path, image.getvalue())
        return figure


def _image_format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower() or "png"


def new_figure(path: str | os.PathLike[str] | None) -> Any:
    """Raises if matplotlib is missing or cannot write this kind of file."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ValueError("plots need matplotlib: install rgopt with the extra 'plot'") from None
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    if path is not None and _image_format(path) not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{path}: unknown kind of image; use .png, .svg or .pdf")
    return figure


def compare(
    problem: Problem,
    pricing: Iterable[str | Callable[..., Any]] | Mapping[str, Mapping[str, Any]] = (
        "kink",
        "qp",
        "heuristic",
    ),
    *,
    methods: Iterable[str] | None = None,
    trace: bool = True,
    **options: Any,
) -> Comparison:
    """Solve a problem once with each pricing rule, or with each method.

    Parameters
    ----------
    problem : Problem
    pricing : names or functions, or a dict from labels to options of `solve`
    methods : names, optional
        Compare these instead of pricing rules.
    trace : bool
        Record the iterations, which `Comparison.plot` needs. It adds some microseconds to each.
    **options
        Arguments of `solve` for all runs, such as `time_limit` or `x0`.
    """
    runs = _runs(pricing) if methods is None else _method_runs(methods)
    settings = {name: {"trace": trace, **options, **own} for name, own in runs.items()}
    for setting in settings.values():  # refuse a mistake in the last run before making the first
        Options.from_keywords({key: value for key, value in setting.items() if key not in ("x0", "start")})
    results = {}
    for name, setting in settings.items():
        results[name] = solve(problem, **setting)
        if results[name].status is Status.INTERRUPTED and not setting.get("callback"):
            return Comparison(results, np.nan)
    best = next((result for result in results.values() if result.success), None)
    if best is None and all(
        term.count <= Options.scenario_limit for term in split_recourse(problem.terms)[0]
    ):
        best = solve(problem, x0=options.get("x0"), time_limit=options.get("time_limit"))
    return Comparison(results, best.fun if best and best.success else np.nan)


def _method_runs(methods: Iterable[str]) -> dict[str, Mapping[str, Any]]:
    names = methods.split(",") if isinstance(methods, str) else list(methods)
    if not names:
        raise ValueError("methods names no method to compare")
    unsampled = {"sample": None, "gap": None}
    return {
        str(name): {"method": name} | ({} if name in ("sampling", "partition") else unsampled)
        for name in names
    }


def _runs(pricing: Any) -> dict[str, Mapping[str, Any]]:
    if isinstance(pricing, Mapping):
        if not all(isinstance(own, Mapping) for own in pricing.values()):
            raise ValueError("a dict given as pricing must map labels to dicts of options")
        runs = {str(name): own for name, own in pricing.items()}
    else:
        rules = (
            pricing.split(",")
            if isinstance(pricing, str)
            else [pricing]
            if callable(pricing)
            else list(pricing)
        )
        runs = {str(getattr(rule, "__name__", rule)): {"pricing": rule} for rule in rules}
        if len(runs) < len(rules):
            raise ValueError("two pricing rules have one name; give a dict from labels to options")
    if not runs:
        raise ValueError("pricing names no rule to compare")
    return runs
