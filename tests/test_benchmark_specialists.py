"""Each specialist solves the problem that rgopt is given."""

import shutil
from functools import partial

import pytest

import rgopt
from benchmarks import families, sequences
from benchmarks.harness.runner import assess, problems_of
from benchmarks.solvers import specialists as codes
from benchmarks.solvers.quantreg import quantreg
from benchmarks.solvers.specialists import at_loosest

CASES = {
    "wide lasso": (families.lasso, (20, 40, "squares"), at_loosest(codes.lasso, size=(20, 40))),
    "tall lasso": (families.lasso, (60, 10), at_loosest(codes.lasso, size=(60, 10))),
    "dense svm": (families.svm, (40, 5), at_loosest(codes.liblinear_svm)),
    "sparse svm": (families.svm, (30, 40, 5), at_loosest(codes.liblinear_svm)),
    "fair svm": (families.fair_svm, (40, 5), at_loosest(codes.rehline)),
    "signed svm": (families.signed_svm, (30, 40, 5), at_loosest(codes.rehline)),
    "logistic": (families.logistic, (80, 6, 0, True), at_loosest(codes.liblinear_logistic, size=(80, 6))),
    "Ipopt": (families.logistic, (80, 6, 2), partial(codes.split_logistic, peer="Ipopt")),
    "SLSQP": (families.logistic, (80, 6, 2), partial(codes.split_logistic, peer="SLSQP")),
    "huber": (families.huber, (50, 4), at_loosest(codes.huber_by_l_bfgs_b)),
    "isotonic": (families.isotonic, (30,), codes.pool_adjacent_violators),
    "fnb": (families.quantile_tall, (100, 3), partial(quantreg, method="fnb")),
    "pfnb": (sequences.quantile_path, (600, 3, 3), partial(quantreg, method="pfnb")),
}


@pytest.mark.parametrize(("family", "arguments", "specialist"), CASES.values(), ids=CASES)
def test_the_same_optimum(family, arguments, specialist):
    task = family(*arguments)
    try:
        found = assess(task, specialist(task, 60))
    except ImportError as error:
        pytest.skip(f"{error.name} is not installed")
    optimum = sum(rgopt.solve(problem).fun for problem in problems_of(task))
    assert found["violation"] <= 1e-6 and found["minimum"] == pytest.approx(optimum, rel=1e-6)


def test_the_row_duals_of_the_covering_lp_minimize_the_oracle():
    problem, size = families.cover_dual(10, 600), (10, 600)
    x = codes.covering_lp(problem, 60, size, "simplex").x
    assert problem.objective(x) == pytest.approx(-rgopt.solve(families.set_cover(*size)).fun)


def test_r_is_missing_rather_than_failing(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(ImportError) as caught:
        quantreg(families.quantile_tall(20, 2), 60, "fnb")
    assert caught.value.name == "Rscript"
