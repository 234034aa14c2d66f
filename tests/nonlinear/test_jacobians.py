"""The Jacobians are exact: the remainders of Taylor's formula fall with the square of the step."""

import firedrake as fd
import numpy as np
import pytest
from nonlinear_cases import OUTFLOW, given, ions, system

from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.mesh import MeshSource
from st_solvers.runtime.time_communicator import TimeCommunicator
from support import dirichlet, jittered, orders, slow

ROBIN = {"on": "xmin", "type": "robin", "value": "cos(u)", "coefficient": "1 + u^2"}
CARRIED = {
    "species": {
        "h": {"capacity": 0.1, "diffusion": "1 + c^2", "source": "sin(9*x) * c"},
        "c": {"storage": "(1 + h/9) * c", "diffusion": 0.01, "dispersivity": [0.1, 0.02], "velocity": "h * flux(h)"},
    },
    "boundary": [given("h", 1, "xmin"), {"on": "xmax", "type": "flux", "value": "-c", "species": "h"}],
}
LUMPED = {"diffusion": "1 + u^2", "storage": "u + t*u^1.5", "source": "exp(-u)", "boundary": [ROBIN]}

CASES = [
    pytest.param(1, LUMPED, id="lumped"),
    pytest.param(2, {"species": ions(0.3), "boundary": [given("phi", "cation*anion", "xmin")]}, id="drift"),
    pytest.param(1, CARRIED, id="carried"),
    slow(2, CARRIED),
    slow(2, CARRIED | {"scheme": {"method": "eafe"}}),
    slow(3, {"species": ions(0.3), "boundary": [given("phi", 1, "xmin")], "scheme": {"time_degree": 3}}),
    slow(2, {"diffusion": 0.02, "velocity": ["u", "sin(u)"], "capacity": "1 + u^2", "boundary": [OUTFLOW]}),
    slow(2, {"diffusion": "0.1*u", "velocity": ["u", "x"], "boundary": [OUTFLOW], "scheme": {"method": "eafe"}}),
    slow(
        2,
        {
            "diffusion": [["1 + u", 0.2], [0.2, "u"]],
            "velocity": ["y", "x"],
            "reaction": "u",
            "end": None,
            "boundary": [dirichlet(1)],
        },
    ),
    slow(
        2,
        {"diffusion": lambda x, t, u: 1 + fd.grad(u)[0] ** 2, "source": lambda x, t, u: fd.erf(u * x[0])},
    ),
]


def linearization(dimension, keys):
    """A function from values to the equations of the last block there, and some values."""
    problem = system(mesh=jittered(dimension, 4 if dimension < 3 else 2, 0.3), layers=3, **keys)
    on = CoupledDiscretization(problem, TimeCommunicator(fd.COMM_WORLD), MeshSource(problem, fd.COMM_WORLD))
    space = on.first.space
    random = np.random.default_rng(3)
    slab = on.form.bind(space, {name: random.uniform(0.5, 1.5, space.shape[0]) for name in on.parts}, ())
    (block,) = on.form.blocks(slab)
    values = np.array([slab.values[name] for name in block.names])
    return block.linearize, values * random.uniform(0.8, 1.2, values.shape)


@pytest.mark.parametrize(("dimension", "keys"), CASES)
def test_taylors_remainders_are_of_second_order(dimension, keys):
    linearize, values = linearization(dimension, keys)
    at = linearize(values)
    direction = np.random.default_rng(4).normal(size=values.shape) * ~at.jacobian.is_given[..., None]
    change = at.jacobian.apply(direction)
    steps = 1e-4 / 2.0 ** np.arange(3)
    remainders = [
        np.abs(linearize(values + h * direction).residual - at.residual - h * change).sum(axis=(1, 2)) for h in steps
    ]
    for by_species, size in zip(np.transpose(remainders), abs(change).sum(axis=(1, 2)), strict=True):
        assert by_species[-1] < 1e-10 * size or orders(by_species) == pytest.approx(2, abs=0.05)
    assert np.max(remainders) > 1e-10


@pytest.mark.parametrize(("dimension", "keys"), CASES[1:3])
def test_the_layers_matrices_make_up_the_jacobian(dimension, keys):
    linearize, values = linearization(dimension, keys)
    jacobian = linearize(values).jacobian
    stencil = jacobian.stencil
    stages = jacobian.in_time.stages
    vector = np.random.default_rng(5).normal(size=values.shape)
    expected = jacobian.apply(vector)
    for layer, blocks in enumerate(jacobian.layer_blocks(range(1, 3)), 1):
        times = slice(layer * stages, (layer + 1) * stages)
        by_entry = np.einsum("esalb,bel->aes", blocks, vector[:, stencil.columns, times])
        below = jacobian.from_below(layer, jacobian.stored_at(layer - 1, vector[..., times.start - 1]))
        assert np.add.reduceat(by_entry, stencil.starts[:-1], axis=1) + below == pytest.approx(expected[..., times])
