"""From a problem to its result: the table of variants, the controllers, and the loop over slabs."""

from st_solvers.driver.result import Result
from st_solvers.driver.simulation import Simulation

__all__ = ["Result", "Simulation"]
