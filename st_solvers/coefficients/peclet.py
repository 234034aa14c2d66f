"""How strong the flow is, cell by cell."""

from __future__ import annotations

import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.coefficients.data import Data
from st_solvers.coefficients.sampling import along_flow, cell_means
from st_solvers.mesh import Slab


def peclet(data: Data, slab: Slab) -> NDArray[np.float64]:
    """|β|h / 2K on each of this rank's own cells, at its largest in time. It is infinite where only K is 0."""
    speed = np.linalg.norm(cell_means(data.relative, data, slab.tops), axis=-1)
    if not slab.comm.allreduce(int(speed.any())):
        return speed[:, 0]
    diffusion = cell_means(ufl.as_ufl(along_flow(data.diffusion, data.relative)), data, slab.tops)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(speed > 0, speed / (2 * diffusion.clip(min=0)), 0).max(axis=1, initial=0) * slab.domain.widths
