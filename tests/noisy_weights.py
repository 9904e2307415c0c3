"""Portfolios and blends of forecasts, in single precision or rounded, for `minimize` without a gradient.

`python -m tests.noisy_weights 2000` counts the outcomes of so many.
"""

import sys
from collections import Counter

import numpy as np
import scipy.optimize

import rgopt

BUDGET = {"type": "eq", "fun": lambda w: np.sum(w) - 1}
NEAR, LAST_PLACES = 1e-4, 5  # of the optimum; or so many units of the last place that the function keeps


def _returns(rng, n):
    market = rng.normal(0, 0.01, (250, 1)) * rng.uniform(0.5, 1.5, n)
    return market + rng.normal(size=(250, n)) * rng.uniform(0.005, 0.03, n) + rng.uniform(5e-4, 2e-3, n)


def _moments(rng, n):
    returns = _returns(rng, n)
    return 250 * np.abs(returns.mean(axis=0)), 250 * np.cov(returns.T)


def forecasts(rng, n):
    truth = rng.normal(10, 3, 200)
    return truth[:, None] + rng.normal(size=(200, n)) * rng.uniform(0.7, 2, n), truth


def _chances(rng, n):
    score = rng.normal(size=200)
    sign = np.where(rng.random(200) < 1 / (1 + np.exp(-2 * score)), 1, -1)
    guesses = 2 * score[:, None] + rng.normal(size=(200, n)) * rng.uniform(0.5, 2, n)
    return (1 / (1 + np.exp(-sign[:, None] * guesses)),)


FAMILIES = {
    "variance": (_moments, lambda w, mean, cov: w @ cov @ w),
    "utility": (_moments, lambda w, mean, cov: 5 * w @ cov @ w - mean @ w - 1),
    "Sharpe ratio": (_moments, lambda w, mean, cov: -(mean @ w) / np.sqrt(w @ cov @ w)),
    "growth": (lambda rng, n: (_returns(rng, n),), lambda w, R: -np.log1p(5 * R @ w).sum()),
    "squared error": (forecasts, lambda w, P, y: np.mean((y - P @ w) ** 2)),
    "log loss": (_chances, lambda w, P: -np.mean(np.log(P @ w))),
}
STYLES = ["single", "single and penalty", "six decimals", "four decimals", "five digits"]


def spoilt(style, objective, data):
    """The function to be minimized, the exact one, and the former's last place at a given value."""
    single = [part.astype(np.float32) for part in data]
    penalty = 0.01 if style == "single and penalty" else 0.0

    def exact(w):
        return objective(w, *data) + penalty * (w @ w)

    if style.startswith("single"):
        return (
            lambda w: float(objective(w.astype(np.float32), *single)) + penalty * (w @ w),
            exact,
            lambda f: 0,
        )
    if style == "five digits":
        return lambda w: float(f"{exact(w):.5g}"), exact, lambda f: 10 ** (np.floor(np.log10(abs(f))) - 4)
    places = 6 if style == "six decimals" else 4
    return lambda w: round(exact(w), places), exact, lambda f: 10.0**-places


def outcome(seed):
    """Whether the solve succeeds "near" the optimum or "away" from it, or else "fails"."""
    rng = np.random.default_rng(seed)
    draw, objective = list(FAMILIES.values())[seed % len(FAMILIES)]
    n = rng.integers(3, 13)
    fun, exact, last_place = spoilt(STYLES[seed % len(STYLES)], objective, draw(rng, n))
    x0 = rng.dirichlet(np.ones(n)) if rng.random() < 0.3 else np.full(n, 1 / n)
    frame = {"bounds": [(0, 1)] * n, "constraints": BUDGET}
    result = rgopt.minimize(fun, x0, **frame)
    if not result.success:
        return "fails"
    peers = [scipy.optimize.minimize(exact, start, tol=1e-13, **frame) for start in (x0, result.x)]
    best = min(peer.fun for peer in peers if abs(peer.x.sum() - 1) < 1e-9)
    return (
        "near" if exact(result.x) - best <= max(NEAR * abs(best), LAST_PLACES * last_place(best)) else "away"
    )


if __name__ == "__main__":
    print(dict(Counter(outcome(seed) for seed in range(int(sys.argv[1])))))
