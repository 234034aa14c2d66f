"""A run that is stopped and resumed gives what an unbroken one gives."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import st_solvers as st
from st_solvers.driver import arrays
from st_solvers.driver.driver import run
from st_solvers.driver.restart import Restart
from st_solvers.output.tables import read_tables
from st_solvers.runtime.exceptions import Stopped
from support import EXAMPLES, MESHES, ROOT, cli, example, figures, read_json, read_series, total, wait_for

HEAT = EXAMPLES / "heat2d.toml"
LONG = {"mesh.cells": 6, "time.layers": 400, "time.slab_layers": 2, "petsc.ksp_rtol": 1e-12}


def words(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def attempt(problem, folder, slabs=None, *, resume=True, keep="frames"):
    """Go on in this process, and stop after so many slabs."""
    warnings = iter([False] * (slabs - 1) + [True] if slabs else [])
    return run(problem, keep, folder, restart=Restart(folder, resume=resume, is_warned=lambda: next(warnings, False)))


def stop(problem, folder, slabs=1, **options):
    with pytest.raises(Stopped, match="--resume goes on"):
        attempt(problem, folder, slabs, **options)
    return json.loads((folder / "checkpoint" / "state.json").read_text())


def assert_alike(folder, problem, other, has_budget=True):
    expected = st.write(st.solve(problem), other)
    report = read_json(folder / "report.json")
    expected |= {} if has_budget else {"budget": None}
    assert figures(report) == pytest.approx(figures(expected), rel=1e-8, abs=1e-10)
    assert report["mass"]["balance"] == pytest.approx(expected["mass"]["balance"], abs=1e-9)
    assert [report[key] for key in ("slabs", "warnings")] == [expected[key] for key in ("slabs", "warnings")]
    series = read_series(folder)
    tables = read_tables(folder)
    for time_, values in read_series(other).items():
        assert series[time_] == pytest.approx(values, abs=1e-9)
    for file, table in read_tables(other).items():
        if has_budget or file != "budget.csv":
            assert np.array(list(tables[file].values())) == pytest.approx(np.array(list(table.values())), abs=1e-8)


def test_a_moving_domain_goes_on_from_where_it_was(tmp_path):
    problem = example("growing", time__slab_layers=5, output__probes=[[0.5, 0.75]], petsc__ksp_rtol=1e-12)
    stop(problem, tmp_path)
    st.write(attempt(problem, tmp_path), tmp_path)
    assert_alike(tmp_path, problem, tmp_path / "unbroken")


@pytest.mark.parametrize("method", ["eafe", "sd"])
def test_a_run_that_stops_twice_is_the_unbroken_one(method, tmp_path):
    keys = {"scheme__method": method, "time__slab_layers": 2, "output__probes": [[0.3, 0.5, 0.1], [0.3, 0.5, 0.9]]}
    problem = example("heat2d", 9, **keys, petsc__ksp_rtol=1e-12, parameters__idle=1)
    assert [stop(problem, tmp_path, slabs)["slabs_done"] for slabs in (1, 2)] == [1, 3]
    st.write(attempt(problem, tmp_path), tmp_path)
    assert_alike(tmp_path, problem, tmp_path / "unbroken")


@pytest.mark.slow
def test_other_ranks_go_on_at_a_high_degree(tmp_path):
    (file := tmp_path / "square.toml").write_text(
        f"[mesh]\nfile = {json.dumps(str(MESHES / 'square-mixed.msh'))}\n[time]\nend = 1\nlayers = 5\nslab_layers = 2\n"
        '[equation]\ndiffusion = 0.01\ninitial = "x + 2*y^2"\n[scheme]\ndegree = 3\n[petsc]\nksp_rtol = 1e-12\n'
    )
    stop(st.load(file), tmp_path)
    done = cli("solve", file, "--resume", "--output", tmp_path, "--time-ranks", 2, ranks=4)
    assert done.returncode == 0, done.stderr
    assert "going on after slab 1 of 3" in done.stderr
    assert not (tmp_path / "checkpoint").exists()
    assert_alike(tmp_path, st.load(file), tmp_path / "unbroken")


def test_the_slabs_stay_those_of_the_checkpoint(tmp_path):
    stop(example("heat2d", 6, time__slab_layers=2), tmp_path)
    assert attempt(example("heat2d", 6, solver__preset="direct"), tmp_path).report["slabs"] == 3


def started(folder, *more, ranks=1, keys=LONG):
    command = [sys.executable, "-m", "st_solvers", "solve", HEAT, *words(keys), "--output", folder, *more]
    command = ["mpiexec", "-n", str(ranks), *command] if ranks > 1 else command
    return subprocess.Popen(command, env=dict(os.environ), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_each_signal_in_turn_loses_nothing(tmp_path):
    def saved():
        state = tmp_path / "checkpoint" / "state.json"
        return json.loads(state.read_text())["slabs_done"] if state.exists() else 0

    for number, ranks, status in [(signal.SIGUSR1, 2, 75), (signal.SIGTERM, 1, 75), (signal.SIGKILL, 1, -9)]:
        before = saved()
        process = started(tmp_path, "--resume", ranks=ranks)
        wait_for(lambda before=before: saved() > before)
        process.send_signal(number)
        _, errors = process.communicate(timeout=60)
        assert process.returncode == status, errors
        assert errors.count("--resume goes on") == (status == 75)
    for name in (f"top-{saved() + 1}.npy", f"frames-{saved() + 1}.npy", ".state.json-1"):  # a write that was cut short
        (tmp_path / "checkpoint" / name).write_bytes(b"\x93NUMPY")
    done = cli("solve", HEAT, *words(LONG), "--resume", "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "checkpoint").exists()
    assert_alike(tmp_path, st.load(HEAT, LONG), tmp_path / "unbroken")


def test_a_warning_during_the_imports_is_kept_for_the_first_slab(tmp_path):
    process = started(tmp_path)
    wait_for(lambda: "SigBlk:\t0000000000000200" in open(f"/proc/{process.pid}/status").read())  # noqa: SIM115
    process.send_signal(signal.SIGUSR1)
    assert "1 of 200 slabs saved" in process.communicate(timeout=60)[1]


def test_sigterm_does_not_wait_for_the_set_up(tmp_path):
    """Here the set-up is a factorization of many minutes."""
    keys = {"mesh.cells": 64, "time.layers": 128, "solver.preset": "amg"}
    process = started(tmp_path, "-pc_type", "ilu", "-pc_factor_levels", "1000", keys=keys)
    next(line for line in process.stderr if "setting up" in line)
    time.sleep(0.5)
    process.terminate()
    try:
        assert process.wait(10) == 75
    finally:
        process.kill()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"equation__diffusion": 2}, {}, "another problem, which differs in equation.diffusion"),
        ({"time__slab_layers": 3}, {}, "differs in time.slab_layers"),
        ({}, {"keep": "report"}, "without --no-fields"),
    ],
)
def test_another_run_is_refused_and_the_checkpoint_stays(change, options, message, tmp_path):
    state = stop(example("heat2d", 4, time__slab_layers=2), tmp_path)
    with pytest.raises(st.InputError, match=message):
        attempt(example("heat2d", 4, **{"time__slab_layers": 2} | change), tmp_path, **options)
    assert json.loads((tmp_path / "checkpoint" / "state.json").read_text()) == state


def test_a_changed_data_file_is_another_problem(tmp_path):
    (series := tmp_path / "source.csv").write_text("t,f\n0,1\n1,2\n")
    problem = example("heat2d", 4, time__slab_layers=2, equation__source={"csv": str(series), "column": "f"})
    stop(problem, tmp_path)
    series.write_text("t,f\n0,1\n1,3\n")
    with pytest.raises(st.InputError, match=r"the content of source\.csv"):
        attempt(problem, tmp_path)


@pytest.mark.parametrize("name", ["state.json", "top-1.npy", "frames-1.npy"])
@pytest.mark.parametrize("harm", [lambda old: old[:-9], lambda old: old[:-70] + b'"}}\xff' + old[-66:]])
def test_a_damaged_checkpoint_is_refused(name, harm, tmp_path):
    stop(problem := example("heat2d", 4, time__slab_layers=2), tmp_path)
    (path := tmp_path / "checkpoint" / name).write_bytes(harm(path.read_bytes()))
    with pytest.raises(st.InputError, match=f"{name} is .*damaged: leave out --resume"):
        attempt(problem, tmp_path)


def test_a_run_that_starts_again_puts_the_checkpoint_aside(tmp_path):
    state = stop(problem := example("heat2d", 4, time__slab_layers=2), tmp_path)
    (mine := tmp_path / "checkpoint" / "mine").touch()
    with pytest.raises(st.InputError, match="no facet"):
        attempt(example("heat2d", 4, boundary=[{"where": "x > 2", "type": "outflow"}]), tmp_path, resume=False)
    assert (tmp_path / "checkpoint" / "state.json").exists()
    (warning,) = attempt(problem, tmp_path, resume=False).report["warnings"]
    assert "checkpoint-earlier" in warning
    assert mine.exists()
    assert json.loads((tmp_path / "checkpoint-earlier" / "state.json").read_text()) == state


def test_a_checkpoint_that_cannot_be_written_costs_only_a_warning(tmp_path):
    (tmp_path / "checkpoint").write_text("a file")
    (warning,) = attempt(example("heat2d", 4, time__slab_layers=2), tmp_path).report["warnings"]
    assert "no checkpoint could be written" in warning


def test_a_stored_checkpoint_of_format_1_is_resumed(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", tmp_path, dirs_exist_ok=True)
    problem = st.load(tmp_path / "problem.toml")
    assert stop(problem, tmp_path)["slabs_done"] == 2
    st.write(attempt(problem, tmp_path), tmp_path)
    assert_alike(tmp_path, problem, tmp_path / "unbroken", has_budget=False)  # It has none of the first slabs.


def test_the_limiter_goes_on_with_the_bounds_that_it_had(tmp_path):
    problem = example("rotating", 12, scheme__method="auto", equation__initial="x*y > 0.02", time__slab_layers=5)
    assert stop(problem, tmp_path)["figures"]["tally"]["bounds"] == [0, 1]
    st.write(attempt(problem, tmp_path), tmp_path)
    assert_alike(tmp_path, problem, tmp_path / "unbroken")


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_stored_checkpoint_of_a_cracked_mesh_is_resumed_on_other_ranks(ranks, tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1-cracked", tmp_path, dirs_exist_ok=True)
    done = cli("solve", tmp_path / "problem.toml", "--resume", "--output", tmp_path, ranks=ranks)
    assert (done.returncode, "going on after slab 1 of 3" in done.stderr) == (0, True), done.stderr
    expected = st.solve(st.load(tmp_path / "problem.toml", {"scheme.limiter": False})).report
    assert figures(read_json(tmp_path / "report.json")) == pytest.approx(figures(expected | {"budget": None}), abs=1e-9)


def test_other_ranks_go_on_round_a_periodic_body_with_its_budget(tmp_path):
    (file := tmp_path / "rod.toml").write_text(
        '[mesh]\nbox = [[0, 1], [0, 2]]\ncells = 5\ncoordinates = "cylindrical"\nperiodic = ["y"]\n'
        "first_cell = { xmax = 0.05 }\n[time]\nend = 1\nlayers = 5\nslab_layers = 2\n[petsc]\nksp_rtol = 1e-12\n"
        '[equation]\ndiffusion = 0.1\nvelocity = [0, 1]\nreaction = 1\ninitial = "1 + sin(pi*y)"\n'
        '[[boundary]]\non = "xmax"\ntype = "flux"\nvalue = "t"\n[output]\npoints = { axis = [0, 0] }\n'
    )
    stop(st.load(file), tmp_path)
    done = cli("solve", file, "--resume", "--output", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_alike(tmp_path, st.load(file), tmp_path / "unbroken")
    report = read_json(tmp_path / "report.json")
    assert report["budget"]["boundary"]["xmax"] == pytest.approx(2 * np.pi, rel=1e-9)
    assert total(report["budget"]) == pytest.approx(report["mass"]["final"] - report["mass"]["initial"], abs=1e-8)


@given(some.integers(1, 10**7), some.integers(1, 300))
def test_no_two_ranks_write_to_one_page(size, ranks):
    cuts = arrays.spans(size, ranks)
    assert (cuts[0], cuts[-1], (np.diff(cuts) >= 0).all()) == (0, size, True)
    starts = arrays.HEADER_BYTES + 8 * (arrays.padded(size) * np.arange(3)[:, None] + cuts[(cuts > 0) & (cuts < size)])
    assert not (starts % 4096).any()


def test_a_checkpoint_that_does_not_read_back_leaves_the_one_before(tmp_path, monkeypatch):
    problem = example("heat2d", 4, time__layers=8, time__slab_layers=2)
    before = stop(problem, tmp_path)
    monkeypatch.setattr(os, "posix_fadvise", lambda file, *_: os.pwrite(file, b"a neighbour's page", 160))
    assert stop(problem, tmp_path) == before
    monkeypatch.undo()
    st.write(attempt(problem, tmp_path), tmp_path)
    assert_alike(tmp_path, problem, tmp_path / "unbroken")
