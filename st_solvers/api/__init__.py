"""The functions that users call: `solve`, `write`, and the discrete problem without its solve."""

from st_solvers.api.forms import assemble, sd_forms
from st_solvers.api.solving import solve
from st_solvers.driver import Result, Simulation

__all__ = ["Result", "Simulation", "assemble", "sd_forms", "solve"]
