"""rgopt: a reduced-gradient optimizer for linearly constrained and stochastic programs."""

from rgopt.io import read
from rgopt.model.continuous_recourse import ContinuousRecourse
from rgopt.model.piecewise import Absolute, CVaR, Hinge, PiecewiseLinear, Quantile, SimpleRecourse
from rgopt.model.piecewise_quadratic import Huber, PiecewiseQuadratic
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.smooth import Quadratic, Smooth
from rgopt.solve import solve

__all__ = [
    "Absolute",
    "CVaR",
    "ContinuousRecourse",
    "Hinge",
    "Huber",
    "PiecewiseLinear",
    "PiecewiseQuadratic",
    "Problem",
    "Quadratic",
    "Quantile",
    "Result",
    "SimpleRecourse",
    "Smooth",
    "Status",
    "read",
    "solve",
]
