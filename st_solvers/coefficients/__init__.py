"""A problem's coefficients on its mesh."""

from .checks import flow_warnings, refuse_non_finite, require_signs
from .data import Data
from .lifting import lift
from .sampling import at_times, cell_means

__all__ = ["Data", "at_times", "cell_means", "flow_warnings", "lift", "refuse_non_finite", "require_signs"]
