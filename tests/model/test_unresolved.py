"""Data that the grid does not resolve deliver their dose."""

import math
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import tsfc_interface

import st_solvers as st
from st_solvers.mesh import MeshSource, TimeGrid
from st_solvers.model import SchemeRules, build_model
from st_solvers.spaces import nodes_of, quadrature
from support import TIGHT, dirichlet, figures, from_file, jittered, problem, run, slow

EAFE = {"method": "eafe"}
SD = {"method": "sd"}
AUTO = {"method": "auto"}
schemes = pytest.mark.parametrize(
    "scheme",
    [
        AUTO,
        slow({"method": "supg"}),
        EAFE,
        SD,
        slow(EAFE | {"degree": 2}),
        slow(SD | {"degree": 2}),
        slow(EAFE | {"degree": 3}),
    ],
    ids=lambda scheme: "-".join(map(str, scheme.values())),
)
PULSE = "where(5 < t < 27, 1, 0)"
BOX = "0.43 < x < 0.53 and 0.45 < y < 0.55"


def gaussian(*centre, width=0.01, total=1000):
    square = " + ".join(f"({axis} - ({at}))^2" for axis, at in zip("xyz", centre, strict=False))
    return f"{total} / (2*pi*{width}^2)^{len(centre) / 2} * exp(-({square}) / (2*{width}^2))"


def report_of(scheme, *arguments, **data):
    return st.solve(problem(*arguments, **{"diffusion": 1} | data, scheme=scheme)).report


def unwarned_report(scheme, *arguments, **data):
    report = report_of(scheme, *arguments, **data)
    assert not [warning for warning in report["warnings"] if "pulse" in warning or "detail" in warning]
    return report


def mass(scheme, *arguments, **data):
    return unwarned_report(scheme, *arguments, **data)["mass"]["final"]


def dose(scheme, *arguments, **data):
    """The final mass. SD of degree 2 loses a little of what it has been given, and that counts too."""
    if scheme != SD | {"degree": 2}:
        return mass(scheme, *arguments, **data)
    report = unwarned_report(scheme, *arguments, **data)
    final, lost = report["mass"]["final"], -report["budget"]["unaccounted"]
    assert abs(lost) <= 2e-3 * final
    return final + lost


def strict_model(given, degree=2, *, lumped=True):
    """The model for degree 1 in space and another degree in time, which is held to every dose."""
    domain = MeshSource(given, fd.COMM_WORLD).domain(given)
    grid = TimeGrid(given.levels(), degree)
    rules = SchemeRules(grid=grid, degree=1, lumped=lumped, galerkin_in_time=False, strict=True)
    return build_model(given, domain, rules=rules)


def loads(model):
    """The load at each vertex and Radau point, times that point's weight."""
    rules = model.projector.rules
    points, weights = quadrature.radau(rules.grid.degree)
    times = rules.grid.instants(points[:, 0])
    rule = model.integrals.rule(1) if rules.lumped else quadrature.gauss(model.domain.dimension, 3)
    values = model.integrals.weighted(model.source + model.point_sources, rule, 1, times)
    values = values + model.integrals.load_vector(0 * model.source, model.supplies, times)
    return values * np.outer(rules.grid.steps, weights).ravel()


@schemes
@pytest.mark.parametrize("kind", ["source", "flux", "rate", "series", "robin", "window"])
def test_a_pulse_between_levels(scheme, kind, tmp_path):
    (tmp_path / "a.csv").write_text("t,f\n0,0\n5,0\n5,1\n27,1\n27,0\n60,0\n")
    data = {
        "source": {"source": PULSE},
        "flux": {"boundary": [{"on": "xmin", "type": "flux", "value": PULSE}]},
        "rate": {"point_source": [{"at": [0.3], "rate": PULSE}]},
        "series": {"source": {"csv": tmp_path / "a.csv", "column": "f"}},
        "robin": {"boundary": [{"on": "xmin", "type": "robin", "coefficient": 1e-9, "value": f"1e9 * {PULSE}"}]},
        "window": {"source": "where(5 < t < 27 and 0.31 < x < 0.32, 100, 0)"},
    }
    assert dose(scheme, end=60, layers=3, **data[kind]) == pytest.approx(22, rel=1e-3 if scheme == SD else 1e-5)


@schemes
def test_many_pulses_in_a_layer(scheme):
    assert mass(scheme, end=3600, layers=360, source="where(mod(t, 0.1) < 0.001, 100, 0)") == pytest.approx(
        3600, rel=1e-5
    )


@pytest.mark.parametrize("source", ["mod(t, 1e-9) < 1e-10", "sin(1e12 * t)^2"])
def test_an_absurd_count_of_pulses_is_refused_at_once(source):
    start = time.perf_counter()
    with pytest.raises(st.InputError, match=r"equation.source: it has about .* periods"):
        report_of(EAFE, source=source)
    assert time.perf_counter() - start < 5


@schemes
@pytest.mark.parametrize("layers", [5, 17, 60, 300])
def test_a_fast_decay(scheme, layers):
    assert mass(scheme, end=100, layers=layers, source="exp(-t/5)") == pytest.approx(5, rel=0.01)


def test_a_decay_within_one_exponential():
    assert mass(EAFE, end=100, layers=300, source="exp(-x - t/5)") == pytest.approx(5 * (1 - 1 / math.e), rel=0.01)


def test_a_robin_coefficient_and_its_value_may_switch_together():
    wall = {"type": "robin", "coefficient": "where(0.3 < t < 0.31, 0.5, 0)", "value": "where(0.3 < t < 0.31, 1, 0)"}
    assert mass(EAFE, boundary=[wall]) == pytest.approx(0.01, rel=0.02)


def inlet_mass(scheme, window, layers):
    boundary = [dirichlet(f"where({window}, 1, 0)", "xmin"), {"on": "xmax", "type": "outflow"}]
    data = {"diffusion": 0, "velocity": [2], "boundary": boundary}
    data |= {"mesh": st.Box([[0, 20]], 200), "end": 5, "layers": layers}
    # In five steps, implicit Euler smears 3 % of the pulse out of the domain. That is a part of the dose too.
    left = -st.solve(problem(**data)).history.fluxes["xmax"].sum() * 5 / layers if scheme is EAFE else 0
    return mass(scheme, **data) + left


@schemes
def test_a_pulse_at_a_dirichlet_inlet(scheme):
    assert inlet_mass(scheme, "1.7 < t < 2.1", 11) == pytest.approx(0.8, rel=0.005)


@pytest.mark.parametrize("window", ["0.2 < t < 0.3", "t < 0.1"])
@pytest.mark.parametrize("scheme", [AUTO, EAFE, EAFE | {"degree": 2}, SD])
def test_a_pulse_at_a_dirichlet_inlet_within_the_first_layer(scheme, window):
    assert inlet_mass(scheme, window, 5) == pytest.approx(0.2, rel=0.02 if scheme is SD else 0.005)


@schemes
@pytest.mark.parametrize("name", ["source", "initial"])
@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.52, 0.53)])
def test_a_spot_narrower_than_a_cell(scheme, name, centre):
    assert mass(scheme, 2, cells=20, layers=2, **{name: gaussian(*centre)}) == pytest.approx(1000, rel=0.01)


@schemes
def test_a_moving_spot_is_spread_along_its_track(scheme):
    source = gaussian("0.1 + 0.8*t", 0.53)
    result = st.solve(problem(2, cells=20, layers=4, diffusion=1e-9, source=source, scheme=scheme))
    assert result.report["mass"]["final"] == pytest.approx(1000, rel=1e-3)
    u = result.at(1)
    x = fd.SpatialCoordinate(u.function_space().mesh())[0]
    for start in (0.2, 0.45, 0.7):
        part = fd.conditional(abs(x - fd.Constant(start + 0.05)) < 0.05, u, 0)
        assert fd.assemble(part * fd.dx) == pytest.approx(125, rel=0.05)


@schemes
@pytest.mark.parametrize("name", ["source", "initial"])
def test_a_region_that_cuts_cells(scheme, name):
    mesh = fd.UnitSquareMesh(16, 16)
    assert dose(scheme, mesh=mesh, layers=2, region=[{"where": BOX, name: 1000}]) == pytest.approx(10, rel=1e-6)
    assert dose(scheme, mesh=mesh, layers=2, **{name: f"1000 * ({BOX})"}) == pytest.approx(10, rel=1e-6)


def test_regions_in_one_cell_share_it_in_their_order():
    regions = [{"where": "0.51 < x < 0.55", "source": "x * t"}, {"where": "0.54 < x < 0.56", "source": 7}]
    exact = 0.95 + (0.54**2 - 0.51**2) / 4 + 7 * 0.02
    assert mass(EAFE | {"degree": 2}, mesh=fd.UnitIntervalMesh(4), source=1, region=regions) == pytest.approx(
        exact, rel=1e-7
    )


@schemes
def test_a_cut_region_holds_its_capacity_times_its_initial_value(scheme):
    region = {"where": "0.51 < x < 0.55", "capacity": 30, "initial": 2}
    found = report_of(scheme, mesh=fd.UnitIntervalMesh(4), initial=1, region=[region])["mass"]["initial"]
    assert found == pytest.approx(0.96 + 0.04 * 60)


def test_a_region_without_volume_is_refused():
    with pytest.raises(st.InputError, match=r"region\[0\]: it selects no cell"):
        report_of(EAFE, region=[{"where": "x == 0.51", "source": 1}])


def wall_flux(scheme, mesh, **data):
    boundary = [dirichlet(100, "xmin"), dirichlet(0, "xmax")]
    return report_of(scheme, mesh=mesh, end=None, boundary=boundary, **data)["fluxes"]["xmin"]


@schemes
@pytest.mark.parametrize("dimension", [1, 2, slow(3)])
@pytest.mark.parametrize("as_region", [True, False])
def test_a_layer_thinner_than_a_cell(scheme, dimension, as_region):
    makers = fd.IntervalMesh, fd.RectangleMesh, fd.BoxMesh
    mesh = makers[dimension - 1](*[40, 2, 2][:dimension], *[0.1, 1, 1][:dimension])
    data = {"diffusion": "where(0.051 < x < 0.0515, 0.5, 200)"}
    if as_region:
        data = {"diffusion": 200, "region": [{"where": "0.051 < x < 0.0515", "diffusion": 0.5}]}
    assert abs(wall_flux(scheme, mesh, **data)) == pytest.approx(66778, rel=1e-4)


@pytest.mark.parametrize(("name", "refine"), [("square-4.1-text", 2), ("cube", 1)])
@pytest.mark.parametrize("diffusion", [0.5, 0.005, slow("tensor")])
def test_a_thin_layer_on_a_gmsh_mesh(name, refine, diffusion):
    thin = 0.5 if diffusion == "tensor" else diffusion
    given = thin * np.eye(3 if name == "cube" else 2) if diffusion == "tensor" else thin
    region = {"where": "0.533 < x < 0.538", "diffusion": given}
    flux = wall_flux(EAFE, from_file(name, refine=refine), diffusion=200, region=[region])
    assert flux == pytest.approx(100 / (0.995 / 200 + 0.005 / thin), rel=0.04)


def test_a_pulse_of_reaction_or_of_flow_acts_for_its_length():
    window = "0.301 < t < 0.302"
    assert mass(SD, initial=1, reaction=f"where({window}, 100, 0)") == pytest.approx(math.exp(-0.1), rel=0.01)
    boundary = [dirichlet(1, "xmin"), {"on": "xmax", "type": "outflow"}]
    data = {"cells": 400, "diffusion": 0, "velocity": f"where({window}, 100, 0)", "boundary": boundary}
    assert mass(EAFE, **data) == pytest.approx(0.1, rel=0.02)


@schemes
def test_a_narrow_flux_and_a_narrow_inlet(scheme):
    flux = {"on": "xmin", "type": "flux", "value": gaussian(0.53).replace("x -", "y -")}
    assert dose(scheme, 2, layers=2, boundary=[flux]) == pytest.approx(1000, rel=1e-3)
    given = problem(2, layers=2, diffusion=1, boundary=[dirichlet("0.51 < y < 0.52", "xmin")], scheme=scheme)
    assert fd.assemble(st.solve(given).at(1) * fd.ds(1)) == pytest.approx(0.01)


@pytest.mark.parametrize("scheme", [AUTO, EAFE, SD])
@pytest.mark.parametrize(
    "source", [gaussian(0.52), gaussian("0.3 + t"), f"4000 * (0.3 < t < 0.55) * {gaussian(0.7, total=1)}"]
)
def test_on_a_moving_domain(scheme, source):
    mesh = st.Box([[0, 1]], 8, motion=["x * (1 + t/2)"])
    assert mass(scheme, mesh=mesh, layers=3, source=source) == pytest.approx(1000, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [AUTO, EAFE, SD, EAFE | {"degree": 2}])
def test_narrow_data_of_every_kind_in_three_dimensions(scheme):
    patch = {"on": "zmin", "type": "flux", "value": gaussian("0.3 + 0.2*t", 0.61, width=0.02, total=1)}
    region = {"where": "(x - 0.3)^2 + (y - 0.6)^2 + (z - 0.45)^2 < 0.04^2", "source": 3 / (4 * math.pi * 0.04**3)}
    data = {"initial": gaussian(0.4, 0.5, 0.6, total=1), "region": [region], "boundary": [patch]}
    assert mass(scheme, mesh=from_file("cube"), layers=4, **data) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("scheme", [EAFE, slow(SD)])
def test_on_simplices_of_space_and_time(scheme):
    source = f"{gaussian(0.52, total=1)} * where(0.3 < t < 0.31, 100, 0)"
    assert mass(scheme | {"mesh": "simplicial"}, layers=12, source=source) == pytest.approx(1, rel=0.02)


def test_a_narrow_dirichlet_value_may_move_along_the_boundary():
    spot = gaussian("0.2 + 0.6*t", total=1)
    result = st.solve(problem(2, layers=3, diffusion=1, boundary=[dirichlet(spot, "ymin")], scheme=EAFE))
    assert fd.assemble(result.at(1) * fd.ds(3)) == pytest.approx(1, rel=1e-3)


def test_a_boundary_layer_keeps_its_dirichlet_values():
    u = "exp(200 * (x - 1))"
    data = {"diffusion": 1, "velocity": [200, 0], "exact": u, "boundary": [dirichlet(u)]}
    assert report_of(EAFE, 2, end=None, **data)["errors"]["max_nodal"] < 1e-7


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("lumped", [True, False])
@pytest.mark.parametrize("width", [0.002, 0.02, 0.04, 0.08])
def test_strict_rules_get_every_dose(degree, lumped, width):
    source = f"{gaussian(0.47, 0.52, width=width)} * exp(-((t - 0.45) / {width})^2) / ({width} * sqrt(pi))"
    model = strict_model(problem(mesh=jittered(2, 12), layers=5, diffusion=1, source=source), degree, lumped=lumped)
    found = loads(model)
    assert found.sum() == pytest.approx(1000, rel=0.01)
    assert found.min() >= 0 or not lumped


@pytest.mark.parametrize(("name", "dimension"), [("line", 1), ("square-4.1-text", 2), slow("cube", 3)])
def test_strict_rules_on_gmsh_meshes(name, dimension):
    given = problem(mesh=from_file(name), layers=3, diffusion=1)
    domain = strict_model(given).domain
    centre = (domain.low + 0.47 * (domain.high - domain.low)).tolist()
    spot = gaussian(*centre)
    track = gaussian(f"{centre[0]} + 0.1*t", *centre[1:], width=0.02)
    model = strict_model(replace(given, equation=st.Equation(diffusion=1, source=f"{spot} + {track}", initial=spot)))
    assert loads(model).sum() == pytest.approx(2000, rel=1e-3)
    vertices = nodes_of(model.domain, 1)
    initial = model.at_nodes("initial", vertices, slice(None), np.zeros(1))[:, 0]
    assert initial.min() >= 0
    assert initial @ vertices.on_cells(slice(None)) == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "dose"),
    [
        ("exp(-(x - 0.53) * (x - 0.53) / 1e-8)", 1e-4 * math.sqrt(math.pi)),
        ("exp(-(x^2 - 1.06*x + 0.53^2) / 1e-6)", 1e-3 * math.sqrt(math.pi)),
        ("1 / (1 + exp((0.53 - t) / 1e-5)) / (1 + exp((t - 0.54) / 1e-5))", 0.01),
        ("x + 1e4 / cosh((x - 0.53) / 1e-4)^2", 2.5),
        ("0.3 < t < 0.31 or 0.5 < x < 0.51", 0.0199),
        ("mod(x, 0.003) < 0.0003", 0.1002),
        ("ceil(7*t)", 4),
        ("1 / sqrt(t)", 2),
    ],
)
def test_the_way_a_formula_is_written_does_not_matter(source, dose):
    assert loads(strict_model(problem(layers=3, diffusion=1, source=source))).sum() == pytest.approx(dose, rel=0.002)


@pytest.mark.slow
def test_too_much_detail_draws_a_warning():
    (warning,) = report_of(EAFE, 2, source="mod(x, 1e-4) < 1e-6 and mod(y, 1e-4) < 1e-6")["warnings"]
    assert "equation.source has too much detail" in warning


def test_resolved_data_stand_as_they_are_given():
    smooth = "exp(-t) * sin(pi*x) * sin(pi*y)"
    data = {
        "source": f"{smooth} + cos(x*t) + (t < 0.5) * (x < 0.5)",
        "initial": smooth,
        "boundary": [dirichlet(smooth)],
    }
    model = strict_model(problem(2, cells=48, layers=16, diffusion=1, **data))
    assert not model.nodal
    assert not model.variables.is_tabulated(model.source)
    assert not any(factor.holder is not None for _, factor in model.projector.factors)


@pytest.mark.parametrize("scheme", [AUTO, EAFE, slow(SD)])
def test_a_series_of_fields_and_a_result_are_integrated(scheme, tmp_path):
    mesh = fd.UnitIntervalMesh(4, name="line")
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "w") as file:
        for index, (when, value) in enumerate([(0, 0), (0.3, 0), (0.31, 100), (0.32, 0), (1, 0)]):
            file.save_function(field.assign(value), name="f", idx=index, timestepping_info={"time": float(when)})
    assert mass(scheme, layers=2, source={"checkpoint": tmp_path / "f.h5", "name": "f"}) == pytest.approx(1)
    first = st.solve(problem(layers=20, diffusion=1, initial=1, reaction=20, scheme=SD))
    dose = np.trapezoid(first.history.mass, first.times)
    assert mass(scheme, layers=3, source=first) == pytest.approx(dose, rel=1e-3 if scheme is AUTO else 1e-6)


@contextmanager
def compiled_forms():
    """The forms that are handed to the form compiler, or to its cache."""
    seen = []
    compile_form = tsfc_interface.compile_form

    def spy(form, *arguments, **options):
        seen.append(form.signature())
        return compile_form(form, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tsfc_interface, "compile_form", spy)
        yield seen


def adjustable(scheme, **time):
    spot = gaussian("0.52", width="w", total=1)
    given = problem(mesh=fd.UnitIntervalMesh(16), layers=6, diffusion=1, scheme=scheme)
    return replace(
        given,
        time=replace(given.time, **time),
        parameters={"w": 2.0, "stop": 0.5},
        equation=st.Equation(
            diffusion="where(x < stop, 1, 0.1)",
            source=f"where(t < stop, {spot}, 0) + {gaussian('0.2 + t/2', width='w', total=1)}",
            initial=spot,
        ),
        region=[st.Region(where="0.71 < x < 0.72", reaction="stop", source="w * t")],
        point_source=[st.PointSource(at=[0.3], rate="t < stop")],
        boundary=[st.Boundary(on="xmin", type="dirichlet", value="t < stop")],
    )


@pytest.mark.parametrize("scheme", [AUTO, EAFE, SD])
def test_a_parameter_may_make_data_unresolved_without_compiling(scheme):
    simulation = st.Simulation(adjustable(scheme), solver_parameters=TIGHT)
    with compiled_forms() as first:
        simulation.solve()
    for changes in ({"w": 0.004, "stop": 0.41}, {"stop": 0.07}, {}):
        with compiled_forms() as forms:
            result = simulation.solve(changes)
        assert set(forms) <= set(first)
        fresh = st.solve(adjustable(scheme).with_parameters(changes), solver_parameters=TIGHT)
        np.testing.assert_allclose(figures(result.report), figures(fresh.report), 1e-8, 1e-9)


def divided(scheme, **time):
    flux = {"on": "ymin", "type": "flux", "value": "where(0.31 < x < 0.33 and 0.1 < t < 0.2, 500, 0)"}
    given = problem(
        mesh=jittered(2, 8, comm=time.pop("comm")),
        layers=6,
        diffusion=1,
        source=gaussian("0.1 + 0.8*t", 0.53, total=1),
        initial=gaussian(0.3, 0.2, total=1),
        region=[{"where": "(x - 0.7)^2 + (y - 0.3)^2 < 0.05^2", "source": 100, "diffusion": 0.1, "capacity": 2}],
        boundary=[flux, dirichlet("0.51 < y < 0.52 and t < 0.4", "xmin")],
        scheme=scheme,
    )
    return replace(given, time=replace(given.time, **time))


@pytest.mark.parametrize(("ranks", "degree"), [(2, 1), slow(2, 2), slow(3, 1), slow(3, 2)])
def test_ranks_slabs_and_time_ranks_change_nothing(ranks, degree):
    done = run(sys.executable, __file__, degree, ranks=ranks, env={"PYTHONPATH": ":".join(sys.path)})
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    each = EAFE | {"degree": int(sys.argv[1])}
    alone = st.solve(divided(each, comm=fd.COMM_SELF), solver_parameters=TIGHT).report["mass"]
    world = fd.COMM_WORLD
    in_slabs = st.solve(divided(each, comm=world, slab_layers=2), solver_parameters=TIGHT)
    in_time = st.solve(divided(each, comm=fd.COMM_SELF), solver_parameters=TIGHT, comm=world, time_ranks=world.size)
    for other in (in_slabs, in_time):
        assert other.report["mass"]["final"] == pytest.approx(alone["final"], rel=1e-8)


@pytest.mark.parametrize("flash", [0, 1])
def test_a_smooth_moving_spot_hides_no_flash_in_another_layer(flash):
    """The grid resolves the spot, so only two of its layers are looked at. The flash lies between the levels."""
    spot = "exp(-(x - 0.3 - 0.4*t)^2 / 0.002)"
    source = f"{spot} + {flash} * exp(-((t - 0.3037) / 0.0004)^2 - ((x - 0.7 - t/10) / 0.1)^2 - (t - 0.3037) * x)"
    report = st.solve(problem(cells=80, layers=64, diffusion=1e-3, source=source, scheme={"method": "auto"})).report
    assert report["mass"]["final"] - np.sqrt(0.002 * np.pi) == pytest.approx(flash * np.pi * 4e-5, abs=3e-6)
