"""Which of the sweep, waveform multigrid and `amg` is the fastest. The benchmark `auto` checks these rules."""

from __future__ import annotations

from st_solvers.solvers.presets import ALIKE, CONVECTIVE, SEVERAL, SystemProperties

#: Below so many unknowns in a slab, the set-up of waveform multigrid takes longer than any solve.
TINY = 3000
#: With fewer layers in a slab, most lanes of its vectors are empty.
FEW_LAYERS = 6
#: A layer of fewer unknowns costs a sweep more in Python than in arithmetic, which tells from so many layers.
THIN_LAYER = 1500
MANY_LAYERS = 150
#: With several stages, a layer's factors are slower than multigrid from so many unknowns.
THICK_LAYER = 4000
#: At degree 1 and from so many, a few layers do not repay those factors, even where a flow slows multigrid.
HUGE_LAYER = 25_000
#: On several ranks with so many unknowns of a slab each, a sweep loses, since every rank applies all of its factors.
BUSY = 20_000
#: Without upwinding, waveform multigrid takes over 20 iterations once the flow crosses so many cells in a slab.
FAR = 200
#: If u can grow by more than e to this power in a slab, so can the error that a solve of all layers leaves early on.
GROWTH = 5


def fastest(slab: SystemProperties, layer: SystemProperties) -> tuple[str, str]:
    """Return "sweep", "waveform" or "amg", and a clause that says why.

    Parameters
    ----------
    slab, layer : SystemProperties
        The properties of the slab's system, and of one layer's.
    """
    if not slab.is_kronecker:
        if slab.steady:
            return "amg", "a steady problem has no layers"
        return "amg", "the sweep and waveform multigrid serve only SUPG and EAFE on prisms"
    unknowns = layer.unknowns * slab.layers
    if not slab.causal:
        if unknowns < TINY:
            return "amg", "the problem is tiny, and its layers cannot be swept"
        return "waveform", "the layers cannot be swept, and it needs no space-time matrix"
    if unknowns < TINY:
        return "sweep", "the problem is tiny"
    if slab.growth > GROWTH:
        return "sweep", "a negative reaction would amplify what a solve of all layers leaves"
    is_factored = layer.reuse >= ALIKE and layer.dimension < 3 and layer.may_factor
    is_huge = layer.dimension == 2 and layer.degree == 1 < slab.stages and layer.unknowns >= HUGE_LAYER
    is_wasteful = is_huge and max(slab.layers, layer.reuse) < FEW_LAYERS
    if slab.layers < FEW_LAYERS and (slab.lumped or is_factored) and not is_wasteful:
        return "sweep", "a slab has only a few layers"
    is_central = slab.peclet >= CONVECTIVE and not slab.upwind
    if is_central and slab.crossings > FAR:
        return "sweep", "a strong flow crosses many cells, which slows waveform multigrid"
    if is_wasteful:
        return "waveform", "a few layers would not repay their large factors"
    if slab.ranks >= SEVERAL and unknowns >= BUSY * slab.ranks:
        return "waveform", f"it shares the work of all layers among the {slab.ranks} ranks"
    return _by_factors(slab, layer, is_central=is_central)


def _by_factors(slab: SystemProperties, layer: SystemProperties, *, is_central: bool) -> tuple[str, str]:
    """Choose on a few ranks, where the sweep wins if one cheap factorization serves its layers."""
    if layer.reuse < ALIKE:
        return "waveform", "each layer has its own matrix, which a sweep would have to set up"
    if layer.dimension == 3 or not layer.may_factor:
        return "waveform", "the factors of a layer would be too large"
    if layer.unknowns < THIN_LAYER and slab.layers >= MANY_LAYERS:
        return "waveform", "the layers are many and small"
    if layer.dimension == 2 and slab.stages > 1 and layer.unknowns >= THICK_LAYER and not is_central:
        return "waveform", "multigrid is quicker than the factors of a layer with several stages"
    return "sweep", "one factorization serves many layers"
