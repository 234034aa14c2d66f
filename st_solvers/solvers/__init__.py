"""From a slab's form and PETSc's options database to its solution."""

from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import SystemProperties
from st_solvers.solvers.slab import SlabSolver
from st_solvers.solvers.statistics import SolverStatistics

__all__ = ["OptionsDatabase", "SlabSolver", "SolverStatistics", "SystemProperties"]
