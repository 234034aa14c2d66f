"""The flux at the end of a layer in which the data have jumped.

After a jump of a Dirichlet or Robin value the flux falls like 1/√t. The scheme's polynomial in that layer has the right
mean, but its value at the top is far off, and with two stages it has the wrong sign. The next layer is smooth again,
and tells the flux at its bottom.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def after_jumps(fluxes: Array, means: Array) -> Array:
    """Return a series of fluxes in which each that ends a layer with a jump is taken from the next layer.

    Such a flux lies outside the means of the layers on its two sides. Unlike at a smooth extreme, the next layer does
    not bear that out. And unlike just before a jump, the larger break is at its own layer's bottom.

    Parameters
    ----------
    fluxes, means : numpy.ndarray
        The flux at the top of each layer, and its mean over that layer.
    """
    bottoms = 2 * means - fluxes
    breaks = np.r_[np.inf, abs(bottoms[1:] - fluxes[:-1])]
    low, high = np.minimum(means[:-1], means[1:]), np.maximum(means[:-1], means[1:])
    tops, onward = fluxes[:-1], bottoms[1:]
    is_astray = ((tops < low) & (onward >= low)) | ((tops > high) & (onward <= high))
    return np.r_[np.where(is_astray & (breaks[:-1] > breaks[1:]), onward.clip(low, high), tops), fluxes[-1:]]
