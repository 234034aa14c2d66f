import pytest

from st_solvers.problem.petsc import read_settings
from st_solvers.studies.tune.journal import Journal
from st_solvers.studies.tune.search import AMG, WAVEFORM, best, next_trial
from support import EXAMPLES, cli, read_json

HEAT = EXAMPLES / "heat2d.toml", "--set", "mesh.cells=24", "--set", "time.layers=24"

SETTINGS = {
    "-ksp_type bcgs -pc_hypre_boomeramg_strong_treshold 0.5": "converged",
    "-pc_type nonsense": "refused",
    "-pc_type none -ksp_max_it 3": "diverged",
    "-ksp_type preonly": "diverged",
    "-pc_type python -pc_python_type os.abort": "crashed",
    "-pc_type python -pc_python_type signal.pause": "too slow",
    "-pc_hypre_boomeramg_agg_nl 0": "converged",
}


def test_a_list_is_ranked_whatever_its_settings_do_and_solve_takes_the_best(tmp_path):
    (tmp_path / "list").write_text("# mine\r\n\r\n" + "\r\n".join(SETTINGS), encoding="utf-8-sig")
    done = cli("tune", *HEAT, "--list", tmp_path / "list", "--output", tmp_path, "-ksp_rtol", "1e-9", "--budget", 150)
    assert done.returncode == 0, done.stderr
    found = read_json(tmp_path / "tune.json")
    trials = [next(t for t in found["trials"] if t["setting"] == each) for each in read_settings(tmp_path / "list")]
    for trial, status in zip(trials, SETTINGS.values(), strict=True):
        assert trial["status"] == status or (status, trial["status"]) == ("converged", "too slow")  # a busy machine
    assert "nothing read the PETSc option -pc_hypre_boomeramg_strong_treshold" in trials[0]["note"]
    ranked = [trial for trial in found["trials"] if trial["status"] == "converged"]
    assert [trial["seconds"] for trial in ranked] == sorted(trial["seconds"] for trial in ranked)
    assert max(trial["residual"] for trial in ranked) < 5e-9

    done = cli("solve", *HEAT, "--no-fields", "--output", tmp_path, "-options_file", tmp_path / "best.opts")
    report = read_json(tmp_path / "report.json")
    assert (report["iterations"], report["solver"]["options"]) == (
        found["best"]["iterations"],
        found["best"]["options"],
    )
    assert report["warnings"] == []


def test_under_mpiexec_it_tunes_for_those_ranks(tmp_path):
    done = cli("tune", *HEAT, "--time-ranks", 2, "--output", tmp_path, "--budget", 1, ranks=2)
    assert done.returncode == 0, done.stderr
    found = read_json(tmp_path / "tune.json")
    assert (found["ranks"], found["time_ranks"], found["unknowns"]) == (2, 2, 24 * 25**2)
    assert "raise --budget" in done.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [("-ksp_rtol 1e-2", "move -ksp_rtol"), ("\nksp_type bcgs", "line 2: 'ksp_type' is no"), ("# none", "no setting")],
)
def test_a_bad_list_is_refused(text, message, tmp_path):
    (tmp_path / "list").write_text(text)
    done = cli("tune", *HEAT, "--list", tmp_path / "list", "--output", tmp_path)
    assert done.returncode == 2
    assert message in done.stderr


def test_the_search_combines_the_changes_that_gain_and_leaves_the_fixed_ones():
    gains = {("ksp_type", "bcgs"): 0.8, (AMG + "p_max", "2"): 0.7, (AMG + "coarsen_type", "PMIS"): 0.1}
    journal = Journal()
    while (index := next_trial(journal, None, [AMG + "coarsen_type"], 1)) is not None:
        trial = journal.trials[index]
        seconds = 1.0
        for option in trial.setting.items():
            seconds *= gains.get(option, 1.01)
        trial.status = "converged"
        trial.options = {"pc_type": "hypre"} | trial.setting
        trial.times.append(seconds)
    assert best(journal.trials).setting == {"ksp_type": "bcgs", AMG + "p_max": "2"}
    assert len(journal.trials[0].times) == len(best(journal.trials).times) == 5


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["auto", "waveform"])
def test_it_tunes_waveform_multigrid_and_solve_takes_the_result(preset, tmp_path):
    problem = EXAMPLES / "oscillating.toml", "--set", f"solver.preset={preset}"
    done = cli("tune", *problem, "--output", tmp_path / "tune", "--budget", 14)
    assert done.returncode == 0, done.stderr
    found = read_json(tmp_path / "tune" / "tune.json")
    assert found["preset"] == ("amg" if preset == "auto" else preset)
    tried = [trial for trial in found["trials"] if trial["options"].get("pc_python_type") == "st_solvers.WaveformPC"]
    assert "converged" in {trial["status"] for trial in tried}
    cli(
        "solve", *problem, "-options_file", tmp_path / "tune" / "best.opts", "--no-fields", "--output", tmp_path / "run"
    )
    report = read_json(tmp_path / "run" / "report.json")
    assert (report["iterations"], report["warnings"]) == (found["best"]["iterations"], [])


def test_the_search_tries_waveform_multigrid_first_and_then_its_options():
    journal = Journal()
    while (index := next_trial(journal, None, [], 1, has_waveform=True)) is not None:
        trial = journal.trials[index]
        trial.status = "converged"
        trial.options = {"pc_type": "hypre"} | trial.setting
        trial.times.append(0.1 ** len(trial.setting.items() & (WAVEFORM | {"pc_waveform_sweeps": "3"}).items()))
    assert journal.trials[1].setting == WAVEFORM
    assert best(journal.trials).setting == WAVEFORM | {"pc_waveform_sweeps": "3"}
