"""rgopt beside codes that are made for one kind of problem, each at the loosest tolerance that is right."""

from collections.abc import Iterator
from functools import partial

from benchmarks import families, sequences
from benchmarks.data import Data
from benchmarks.harness.runner import Case, Ladder
from benchmarks.solvers import specialists as codes
from benchmarks.solvers.quantreg import GAPS, quantreg
from benchmarks.solvers.specialists import at_loosest
from benchmarks.suites.cases import against


def _least_squares() -> Iterator[Case]:
    for size in ((500, 2000), (5000, 500)):
        for form in ((), ("rows",), ("squares",)):
            yield against({"Lasso": at_loosest(codes.lasso, size=size)}, families.lasso, (*size, *form))
    for size in ((100_000, 50), (5000, 249), (5000, 250), (5000, 300)):
        yield against({"L-BFGS-B": at_loosest(codes.huber_by_l_bfgs_b)}, families.huber, size)
    yield against({"PAVA": codes.pool_adjacent_violators}, families.isotonic, (50_000,))


def _classification() -> Iterator[Case]:
    for size in ((2000, 4000, 40), (5000, 10_000, 40), (20_000, 50)):
        yield against({"liblinear": at_loosest(codes.liblinear_svm)}, families.svm, size)
    for family, size in [
        (families.fair_svm, (20_000, 50)),
        (families.fair_svm, (5000, 200)),
        (families.signed_svm, (20_000, 50)),
        (families.signed_svm, (2000, 4000, 40)),
    ]:
        yield against({"ReHLine": at_loosest(codes.rehline)}, family, size)
    liblinear = {"liblinear": at_loosest(codes.liblinear_logistic, size=(5000, 500))}
    yield against(liblinear, families.logistic, (5000, 500))
    yield against(liblinear, families.logistic, (5000, 500, 0, True))
    with_rows = {name: partial(codes.split_logistic, peer=name) for name in ("Ipopt", "SLSQP")}
    yield against(with_rows, families.logistic, (2000, 200, 10))


def _quantiles() -> Iterator[Case]:
    fnb, pfn = ({f"quantreg {name}": Ladder(partial(quantreg, method=name), GAPS)} for name in ("fnb", "pfn"))
    reducing = pfn | {"quantreg pfnb": partial(quantreg, method="pfnb")}
    yield against(fnb | reducing, families.quantile_tall, (10_000, 200))
    yield against(fnb | reducing, families.quantile_tall, (200_000, 20))
    yield against(reducing, sequences.quantile_path, (50_000, 20))  # "fnb" takes ten times as long


def _oracles() -> Iterator[Case]:
    for size in ((200, 2000), (1000, 5000)):
        peers = {
            f"HiGHS {name}": partial(codes.covering_lp, size=size, method=name) for name in ("simplex", "ipm")
        }
        yield against(peers, families.cover_dual, size)


def specialists(_: Data) -> Iterator[Case]:
    for group in (_least_squares, _classification, _quantiles, _oracles):
        yield from group()
