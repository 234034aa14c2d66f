import json

import firedrake as fd
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import st_solvers as st
from support import TIGHT, dirichlet, example, jittered, problem, slow, to_scipy


@pytest.mark.parametrize("method", ["eafe", slow("sd")])
def test_ufl_functions_and_callables_mean_what_the_expressions_do(method):
    mesh = jittered(2, 5)
    x, y = fd.SpatialCoordinate(mesh)
    texts = {"capacity": 2, "diffusion": "1 + x", "velocity": ["1 + x", "y"], "source": "t * x", "initial": "x * y"}
    objects = {
        "capacity": fd.Constant(2),
        "diffusion": fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(1 + x),
        "velocity": fd.Function(fd.FunctionSpace(mesh, "RT", 1)).interpolate(fd.as_vector([1 + x, y])),
        "source": lambda x, t: t * x[0],
        "initial": x * y,
    }

    def solved(data, inlet):
        boundary = [{"type": "outflow"}, inlet]
        return st.solve(
            problem(mesh=mesh, **data, boundary=boundary, scheme={"method": method}), solver_parameters=TIGHT
        )

    result = solved(objects, dirichlet(lambda x, t: t * x[1], on=1))
    assert result.solution.dat.data == pytest.approx(
        solved(texts, dirichlet("t * y", "xmin")).solution.dat.data, abs=1e-9
    )
    assert json.loads(json.dumps(result.report))["problem"]["equation"]["diffusion"] == "<Function>"


def test_the_solution_is_a_function_of_space_and_time():
    u = "x + 2*t"
    result = st.solve(
        problem(end=3, diffusion=1, source=2, initial=u, boundary=[dirichlet(u)]), solver_parameters=TIGHT
    )
    assert fd.assemble(result.solution * fd.dx) == pytest.approx(1.5 + 9)
    assert fd.assemble(result.at(1.3) * fd.dx) == pytest.approx(0.5 + 2.6)
    assert result.times == pytest.approx(np.linspace(0, 3, 9))
    with pytest.raises(st.InputError, match="outside the run"):
        result.at(3.1)


def test_the_public_system_solves_with_scipy():
    system = st.assemble(example("oscillating", 6))
    expected = st.solve(example("oscillating", 6), solver_parameters=TIGHT).solution.dat.data
    assert spsolve(to_scipy(system.matrix), system.rhs.array) == pytest.approx(expected, abs=1e-12)
    assert system.space.dim() == 7**3


def test_the_errors_are_integrals_against_the_expression():
    """u = 0, so they are the norms of t sin πx."""
    errors = st.solve(problem(end=2, diffusion=1, exact="t * sin(pi*x)")).report["errors"]
    expected = {"l2": (4 / 3) ** 0.5, "l2_final": 2**0.5, "h1": np.pi * (4 / 3) ** 0.5, "max_nodal": 2}
    assert errors == pytest.approx(expected)


def test_a_reports_problem_is_a_problem_file_of_the_same_run(tmp_path):
    report = st.solve(example("oscillating", 4, scheme__epsilon=0.1)).report
    (tmp_path / "empty.toml").touch()
    again = st.solve(st.load(tmp_path / "empty.toml", report["problem"])).report
    assert (again["problem"], again["probes"]) == (report["problem"], report["probes"])


def test_what_cannot_be_solved_is_refused():
    other = fd.SpatialCoordinate(fd.UnitIntervalMesh(2))[0]
    for message, make in {
        "another mesh": lambda: problem(diffusion=1 + other),
        "shape": lambda: problem(2, diffusion=1, velocity=lambda x, t: t),
        "outside the mesh": lambda: problem(mesh=jittered(2, 3), diffusion=1, probes=[[1.01, 0.5, 1]]),
        "unknowns": lambda: problem(3, cells=10**6, diffusion=1),
    }.items():
        with pytest.raises(st.InputError, match=message):
            st.solve(make())


def test_every_public_name_exists():
    assert all(hasattr(st, name) for name in st.__all__)


@pytest.mark.parametrize("function", [st.assemble, st.sd_forms])
def test_a_nonlinear_problem_has_no_linear_system(function):
    with pytest.raises(st.InputError, match=f"`{function.__name__}` needs one linear equation"):
        function(problem(diffusion=1, source="-u^2"))
