"""The LPs and QPs in which a general solver may be given a problem with terms to minimize."""

from collections.abc import Callable

import rgopt
from benchmarks.formulations import duals, primals
from benchmarks.formulations.formulation import Formulation

FORMULATIONS: dict[str, Callable[[rgopt.Problem], Formulation]] = {
    "pieces": primals.pieces,
    "split": primals.split,
    "slacks": primals.slacks,
    "Gram split": lambda problem: primals.split(primals.with_gram_matrices(problem)),
    "Gram slacks": lambda problem: primals.slacks(primals.with_gram_matrices(problem)),
    "dual": duals.dual,
    "box dual": duals.box_dual,
}
