"""From a problem to its result."""

from .parts import assemble, sd_forms
from .result import Result
from .run import solve

__all__ = ["Result", "assemble", "sd_forms", "solve"]
