from dataclasses import replace

import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.studies.converge import converge
from support import TIGHT, dirichlet, example, problem


def study(given, levels):
    return list(converge(given, levels, MPI.COMM_WORLD))[-1]


def test_errors_and_orders_are_those_of_the_papers_table():
    found = study(example("heat2d", 4), 3)
    assert [report["unknowns"] for report in found["levels"]] == [5**3, 9**3, 17**3]
    assert [each["l2"] for each in found["errors"]] == pytest.approx([3.087e-2, 7.247e-3, 1.680e-3], rel=0.01)
    assert [each["l2"] for each in found["orders"]] == [
        None,
        pytest.approx(2.09, abs=0.01),
        pytest.approx(2.11, abs=0.01),
    ]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_without_an_exact_solution_levels_are_compared(dimension):
    """The nodal values of x² + 2t are exact, so two levels differ by hats of height h² on every other vertex."""
    u = "x^2 + 2*t"
    given = replace(problem(dimension, cells=2, layers=1, diffusion=1, initial=u, boundary=[dirichlet(u)]), petsc=TIGHT)
    found = study(given, 3)
    assert found["against"] == "previous"
    assert [each["l2"] for each in found["errors"][1:]] == pytest.approx([h**2 / 3**0.5 for h in (1 / 4, 1 / 8)])
    assert found["orders"][-1] == pytest.approx({"l2": 2, "l2_final": 2})


def test_a_level_that_cannot_fit_is_refused_before_the_first_solve():
    with pytest.raises(st.InputError, match="of --levels 20"):
        next(converge(example("heat2d"), 20, MPI.COMM_WORLD))
