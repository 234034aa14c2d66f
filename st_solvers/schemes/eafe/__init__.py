"""The edge-averaged finite element scheme, of any degree, on prisms or on space-time simplices."""

from st_solvers.coefficients import Data, require_finite_at_vertices
from st_solvers.mesh import Slab
from st_solvers.schemes.eafe import assembly, simplicial
from st_solvers.schemes.eafe.guarantees import has_maximum_principle
from st_solvers.schemes.eafe.uniqueness import require_unique
from st_solvers.schemes.equations import Equations


def assemble(data: Data, slab: Slab) -> Equations:
    """EAFE's equations on a slab."""
    scheme = data.problem.scheme
    if slab.domain.has_time:
        return simplicial.adapted(data, slab)
    if (scheme.method, scheme.degree) == ("eafe", 1):  # `check` looks at other schemes' problems through these, too
        require_finite_at_vertices(data, slab)
    return simplicial.assemble(data, slab) if slab.split else assembly.assemble(data, slab)


__all__ = ["assemble", "has_maximum_principle", "require_unique"]
