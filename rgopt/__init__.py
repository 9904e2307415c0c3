"""rgopt: a reduced-gradient optimizer for linearly constrained and stochastic programs."""

from rgopt.io import read
from rgopt.model.piecewise import Absolute, CVaR, Hinge, PiecewiseLinear, Quantile, SimpleRecourse
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.solve import solve

__all__ = [
    "Absolute",
    "CVaR",
    "Hinge",
    "PiecewiseLinear",
    "Problem",
    "Quantile",
    "Result",
    "SimpleRecourse",
    "Status",
    "read",
    "solve",
]
