"""Data sets that ship inside statsmodels and skfolio."""

import numpy as np
import pytest
import scipy.sparse as sp
from skfolio.datasets import load_sp500_dataset
from statsmodels.datasets import engel, randhie

import rgopt
from benchmarks.highs import quantile_dual_lp, run_highs
from tests.reference import assert_proved


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("dataset", "response"), [(engel, "foodexp"), (randhie, "mdvis")])
def test_quantile_regression(dataset, response, tau):
    table = dataset.load_pandas().data
    X, y = table.drop(columns=response).assign(intercept=1.0), table[response]
    problem = rgopt.Problem(terms=[rgopt.Quantile(X, y, tau)])
    result = rgopt.solve(problem)
    assert_proved(problem, result)
    peer = run_highs(quantile_dual_lp(X.to_numpy(), y.to_numpy(), tau), "ipm")
    assert result.fun == pytest.approx(peer.objective, rel=1e-9)


def test_cvar_portfolio():
    returns = load_sp500_dataset().pct_change().dropna().to_numpy()
    (days, assets), mean = returns.shape, returns.mean(axis=0)
    budget = rgopt.Problem(
        A=[np.ones(assets), mean], row_lower=[1, mean.mean()], row_upper=[1, None], lower=0
    )
    problem = budget.replace(terms=[rgopt.CVaR(-returns, 0.95)])
    lp = rgopt.Problem(
        c=np.r_[np.zeros(assets), 1, np.full(days, 1 / (0.05 * days))],
        A=sp.block_array([[budget.A, None, None], [returns, np.ones((days, 1)), sp.eye_array(days)]]),
        row_lower=np.r_[budget.row_lower, np.zeros(days)],
        row_upper=np.r_[budget.row_upper, np.full(days, np.inf)],
        lower=np.r_[np.zeros(assets), -np.inf, np.zeros(days)],
    )
    result = rgopt.solve(problem)
    assert_proved(problem, result)
    assert result.fun == pytest.approx(run_highs(lp).objective, rel=1e-8)
