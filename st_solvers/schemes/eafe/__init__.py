"""The edge-averaged finite element scheme, of any degree, on prisms or on space-time simplices."""

from ...coefficients import Data, require_finite_at_vertices
from ...mesh import Slab
from ..system import Equations
from . import assembly, higher, simplicial
from .guarantees import has_maximum_principle
from .uniqueness import require_unique


def assemble(data: Data, slab: Slab) -> Equations:
    """EAFE's equations on a slab."""
    scheme = data.problem.scheme
    if (scheme.method, scheme.degree) == ("eafe", 1):  # `check` looks at other schemes' problems through these, too
        require_finite_at_vertices(data, slab)
    on_prisms = assembly.assemble if slab.degree == 1 else higher.assemble
    return simplicial.assemble(data, slab, on_prisms) if slab.split else on_prisms(data, slab)


__all__ = ["assemble", "has_maximum_principle", "require_unique"]
