"""The Pyomo plugins. Importing this package registers them with both solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .legacy import LegacyFullSpaceSolver, LegacyReducedSolver
from .plugin import FullSpaceSolver, ReducedSolver

SolverFactory.register("dhn", doc="District heating design in the reduced space")(
    ReducedSolver, LegacyReducedSolver
)
SolverFactory.register("dhn_full_space", doc="District heating design in the full space")(
    FullSpaceSolver, LegacyFullSpaceSolver
)
