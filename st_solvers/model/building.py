"""The construction of a model from a problem's tables."""

from __future__ import annotations

import firedrake as fd
import ufl
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.model.coefficient import BoundaryCondition, Coefficient
from st_solvers.model.conversion import Converter
from st_solvers.model.model import Model
from st_solvers.model.point_sources import point_source_density
from st_solvers.model.projector import Projector
from st_solvers.model.regions import Regions
from st_solvers.model.resolution import Resolver
from st_solvers.model.rules import SchemeRules
from st_solvers.model.variables import Variables
from st_solvers.problem import Boundary, Problem
from st_solvers.runtime.exceptions import error_context

NAMES: tuple[str, ...] = ("capacity", "diffusion", "velocity", "reaction", "source", "initial", "exact")

#: A speed is taken to be at least this, so that its reciprocal and that one's slope are finite.
SLOWEST = 1e-50


def build_model(
    problem: Problem,
    domain: Domain,
    original: Domain | None = None,
    *,
    rules: SchemeRules | None = None,
    is_reused: bool = False,
) -> Model:
    """Return a problem's coefficients and boundary conditions as UFL on a domain. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    domain : Domain
        The mesh, with the problem's boundary entries.
    original : Domain, optional
        The problem's own mesh, if `domain` has been adapted from it.
    rules : SchemeRules, optional
        How the scheme evaluates data. Where the grid does not resolve a datum, the model then has a projection that
        those rules integrate exactly. Without them all data stand as they are given, as mesh adaptation needs.
    is_reused : bool
        Whether the model will serve other values of the parameters, which are to compile nothing.
    """
    variables = Variables(problem, domain)
    converter = Converter(variables, domain, original or domain)
    regions = Regions(problem, domain, converter, rules.grid if rules else None, is_adapted=original is not None)
    coefficients: dict[str, Coefficient] = {}
    for key, name, value in problem.coefficients():
        with error_context(key):
            expression = converter.convert(name, value)
        coefficients[key] = Coefficient(key, value, expression, variables.depends_on(expression))
    names = NAMES
    if any(each.name == "dispersivity" for each in coefficients.values()):
        names += ("dispersivity",)
        coefficients.setdefault(key := "equation.dispersivity", Coefficient(key, [0, 0], Zero((2,)), frozenset()))
    keys = {name: regions.assign(name, coefficients) for name in names}

    projector = Projector(variables, domain, rules, is_reused=is_reused) if rules else None
    resolver = Resolver(projector, regions) if projector else None
    if resolver:
        coefficients = {key: resolver.resolved(coefficient) for key, coefficient in coefficients.items()}
    pieces = {name: [coefficients[key] for key in keys[name]] for name in names}
    terms = {name: _pieced_together(pieces[name], domain) for name in names}
    if resolver:
        terms |= {name: resolver.mixture(pieces[name], terms[name], pieces["capacity"]) for name in regions.cut}
    if "dispersivity" in terms:
        terms["diffusion"] = _with_dispersion(terms["diffusion"], terms.pop("dispersivity"), terms["velocity"])
    density, rates = point_source_density(variables, domain, projector)
    return Model(
        domain=domain,
        variables=variables,
        converter=converter,
        regions=regions,
        **terms,
        point_sources=density,
        point_rates=rates,
        mesh_flux=_mesh_flux(terms["capacity"], domain, variables),
        conditions={
            index: _condition(entry, f"boundary[{index}]", coefficients, resolver)
            for index, entry in enumerate(problem.boundary)
            if entry.type != "dirichlet"
        },
        coefficients=coefficients,
        projector=projector,
        nodal=resolver.nodal if resolver else {},
    )


def _pieced_together(pieces: list[Coefficient], domain: Domain) -> Expr:
    """Return a coefficient as one expression, in which a later piece holds in its cells."""
    is_tensor = any(len(piece.expression.ufl_shape) == 2 for piece in pieces)
    whole = None
    for piece in pieces:
        expression = piece.expression
        if is_tensor and not expression.ufl_shape:
            expression = expression * ufl.Identity(domain.spatial)
        whole = expression if whole is None else piece.inside(expression, whole)
    return whole


def _with_dispersion(diffusion: Expr, lengths: Expr, velocity: Expr) -> Expr:
    if isinstance(velocity, Zero):
        return diffusion
    speed = ufl.sqrt(ufl.dot(velocity, velocity) + SLOWEST**2)
    identity = ufl.Identity(len(velocity))
    if len(velocity) == 1:
        return diffusion + lengths[0] * speed * (identity if diffusion.ufl_shape else 1)
    across = lengths[1] + 1e-9 * lengths[0]  # EAFE inverts the tensor.
    tensor = across * speed * identity + (lengths[0] - across) / speed * ufl.outer(velocity, velocity)
    return tensor + (diffusion if diffusion.ufl_shape else diffusion * identity)


def _mesh_flux(capacity: Expr, domain: Domain, variables: Variables) -> Expr:
    if not (motion := domain.motion):
        return Zero((domain.spatial,))
    velocity = fd.Function(domain.mesh.coordinates.function_space())
    shape = velocity.dat.data_ro.shape
    return capacity * variables.tabulate(velocity, lambda time: motion.velocities(time).reshape(shape))


def _condition(
    entry: Boundary, key: str, coefficients: dict[str, Coefficient], resolver: Resolver | None
) -> BoundaryCondition:
    value = coefficients[f"{key}.value"]
    if entry.type == "robin":
        transfer = coefficients[f"{key}.coefficient"]
        supply = resolver.product(transfer, value) if resolver else transfer.expression * value.expression
        return BoundaryCondition(open=True, transfer=transfer.expression, supply=supply)
    return BoundaryCondition(open=entry.type == "outflow", transfer=Zero(), supply=value.expression)
