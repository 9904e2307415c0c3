"""Generalized programming on growing samples (3.2.2 i).

The master (3.7) and the subproblem (3.6b) take Psi from a sample. When they make no further progress, a
larger sample is drawn, the tenders of the master's basis get their costs from it, and all other columns are
dropped. The bounds of a round hold for its sample only, so they are never reported. Instead its best x is the
candidate of the replications, whose confidence intervals decide whether another round follows.
"""

from dataclasses import replace

import numpy as np

from rgopt.engine.monitor import Monitor
from rgopt.methods.estimation.replications import run_rounds
from rgopt.methods.generalized.tenders import open_program
from rgopt.methods.shared.search import Search
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Progress, Result, Status

DEFAULT_GAP = 1e-2
PROGRESS_SHARE = 0.1  # of the gap that is asked for; a smaller gain on the sample is no progress
LOOSEST_PROGRESS = 1e-3
PATIENCE = 20  # masters without such a gain in either bound, which end a round


def run_growing(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    rounds = Rounds(search := Search(problem, monitor, start))
    result = run_rounds(search, rounds.candidate, 1, rounds.gap)
    tenders, weights = next((mixture for x, mixture in rounds.mixtures[::-1] if x is search.x), (None, None))
    return replace(result, tenders=tenders, weights=weights)


class Rounds:
    """What one sample's generalized program hands to the next."""

    def __init__(self, search: Search) -> None:
        self.search, self.gap = search, search.options.gap or DEFAULT_GAP
        self.basis = list[Array]()  # the tenders with a weight in the last master
        self.mixtures = list[tuple[Array, tuple[Array, Array]]]()  # with the x of their round

    def candidate(self, drawn: Problem, x: Array | None) -> Result:
        """Iterate on this sample until progress ends."""
        search, options = self.search, self.search.options
        progress = min(PROGRESS_SHARE * self.gap, LOOSEST_PROGRESS)
        monitor = search.monitor.for_subproblem(
            method="glp",
            cuts=options.cuts,
            bundle_size=options.bundle_size,
            optimality_tolerance=max(progress, options.optimality_tolerance),
            callback=self._count_master,
        )
        with open_program(drawn, monitor, x) as program:
            result = program.search.run(lambda: program.iterate(self.basis, PATIENCE))
        search.x, self.basis = result.x, list(program.in_use[0])
        self.mixtures.append((result.x, program.mixture()))
        if result.status in (Status.STALLED, Status.ITERATION_LIMIT) and np.isfinite(result.fun):
            return replace(result, status=Status.OPTIMAL)  # as good as this round gets, and worth an estimate
        return result

    def _count_master(self, at: Progress) -> None:
        """Show the caller each master, with the sample's objective but without its bounds."""
        self.search.x = at.x
        self.search.count_iteration("glp", estimate=at.fun)
        self.search.stop_if_due()
