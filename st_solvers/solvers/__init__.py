"""From PETSc's options database to solved equations."""

from st_solvers.solvers.krylov import SolverStatistics
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import SystemProperties
from st_solvers.solvers.strategy import Solver

__all__ = ["OptionsDatabase", "Solver", "SolverStatistics", "SystemProperties"]
