"""rgopt as a solver of CVXPY: `problem.solve(solver=rgopt.interfaces.cvxpy.Solver())`."""

from rgopt.interfaces.cvxpy.solver import Solver

__all__ = ["Solver"]
