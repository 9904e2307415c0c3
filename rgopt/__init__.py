"""rgopt: a reduced-gradient optimizer for linearly constrained and stochastic programs."""

from rgopt.comparison import Comparison, compare
from rgopt.engine.line_minimum import line_search
from rgopt.engine.rules.view import PricingPoint
from rgopt.io import read
from rgopt.model.chance import ChanceConstraint
from rgopt.model.continuous_recourse import ContinuousRecourse
from rgopt.model.max_affine import MaxAffine
from rgopt.model.oracle import Oracle
from rgopt.model.piecewise import Absolute, CVaR, Hinge, PiecewiseLinear, Quantile, SimpleRecourse
from rgopt.model.piecewise_quadratic import Huber, PiecewiseQuadratic
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.smooth import Quadratic, Smooth
from rgopt.solve import solve
from rgopt.stochastic.recourse import Independent, Recourse
from rgopt.stochastic.sampling import sample

__all__ = [
    "Absolute",
    "CVaR",
    "ChanceConstraint",
    "Comparison",
    "ContinuousRecourse",
    "Hinge",
    "Huber",
    "Independent",
    "MaxAffine",
    "Oracle",
    "PiecewiseLinear",
    "PiecewiseQuadratic",
    "PricingPoint",
    "Problem",
    "Quadratic",
    "Quantile",
    "Recourse",
    "Result",
    "SimpleRecourse",
    "Smooth",
    "Status",
    "compare",
    "line_search",
    "read",
    "sample",
    "solve",
]
