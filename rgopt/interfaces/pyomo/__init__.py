"""Importing this module registers `SolverFactory("rgopt")`, in Pyomo's new factory and in the legacy one."""

from pyomo.contrib.solver.common.factory import SolverFactory

from rgopt.interfaces.pyomo.solver import LegacySolver, Solver

__all__: list[str] = []

SolverFactory.register("rgopt", doc="The reduced-gradient optimizer rgopt, for LPs and convex QPs")(
    Solver, LegacySolver
)
