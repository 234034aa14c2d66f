"""Every form has a residual and a Jacobian that PETSc's own Newton method can solve with, without a matrix."""

import sys
from dataclasses import replace

import form_checks
import pytest
from form_checks import bound, case, check_form

import st_solvers as st
from simulation_cases import CASES, QUICK
from support import run, slow

WHOLE = [name for name in CASES if "slabs" not in name and "adapted" not in name]


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in WHOLE])
def test_newtons_method_finds_the_solution_in_one_step(name):
    check_form(case(name))


def test_so_it_does_with_diffusion_in_time():
    check_form(case("eafe", epsilon=0.05))


@pytest.mark.parametrize("name", ["eafe", "eafe, degree 2", "sd"])
def test_the_jacobian_stays_until_one_of_its_inputs_changes(name):
    given = replace(case(name), time=st.Time(1, 8))
    form, u = bound(given)
    first, second = u.space.slabs(4)
    form.bind(first)
    operator = form.jacobian(form.initial_guess())
    form.model.variables.update(given.with_parameters({"heat": 9}))
    form.bind(first)
    assert form.jacobian(form.initial_guess()) is operator
    form.bind(second)
    assert (form.jacobian(form.initial_guess()) is operator) == (name != "sd")  # SD's later slabs have a jump.
    form.model.variables.update(given.with_parameters({"k": 9}))
    form.bind(first)
    assert form.jacobian(form.initial_guess()) is not operator


@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_forms_and_simulations_on_ranks_in_space_and_in_time(ranks):
    done = run(
        sys.executable, "-m", "mpi4py", form_checks.__file__, ranks=ranks, env={"PYTHONPATH": ":".join(sys.path)}
    )
    assert done.stdout.count("checked") == ranks, done.stderr
