"""From a problem to its result."""

from st_solvers.driver.parts import assemble, sd_forms
from st_solvers.driver.result import Result
from st_solvers.driver.run import solve

__all__ = ["Result", "assemble", "sd_forms", "solve"]
