import re

import pytest
from matplotlib.image import imread

from support import EXAMPLES, MESHES, cli, read_json, read_series, slow

HEAT = EXAMPLES / "heat2d.toml"
SMALL = ("--set", "mesh.cells=4", "--set", "time.layers=4")


def test_the_first_command_of_the_readme(tmp_path):
    done = cli("solve", HEAT, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    assert len(done.stdout.splitlines()) < 12
    assert "l2 3.97" in done.stdout

    folder = tmp_path / "results" / "heat2d"
    assert sorted(path.name for path in folder.iterdir()) == sorted(
        ["report.json", "fluxes.csv", "mass.csv", "budget.csv", "solution.h5", "solution.png", "solution.vtkhdf"]
    )
    assert len(read_series(folder)) == 33
    report = read_json(folder / "report.json")
    counts = {"format": 1, "converged": True, "unknowns": 33**3, "ranks": 1, "time_ranks": 1, "slabs": 1}
    assert report.items() >= counts.items()
    assert report["errors"].keys() == {"l2", "l2_final", "h1", "max_nodal"}
    seconds = report["seconds"]
    assert all(0 < seconds[phase] < seconds["total"] for phase in ("mesh", "assemble", "setup", "solve", "output"))
    assert report["peak_memory_bytes"] == report["peak_rank_memory_bytes"] > 1e7


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_petsc_options_work_as_in_any_petsc_program(ranks, tmp_path):
    (tmp_path / "my options").write_text("-ksp_type bcgs\n-pc_hypre_boomeramg_strong_threshold 0.45\n")
    table = ("--set", "petsc.ksp_type=lgmres", "--set", "petsc.ksp_converged_reason=true")
    petsc = ("-options_file", "my options", "-ksp_type", "fgmres", "-ksp_view", "-log_view", "-ksp_rtoll", "-1e-3")
    done = cli(
        "solve",
        "-ksp_monitor",
        HEAT,
        *SMALL,
        *table,
        *petsc,
        "--no-fields",
        "--output",
        "out",
        cwd=tmp_path,
        ranks=ranks,
    )
    assert done.returncode == 0, done.stderr
    for expected in (
        "0 KSP Residual norm",
        "type: fgmres",
        "strong coupling 0.45",
        "CONVERGED_RTOL",
        "st_solvers.assemble",
    ):
        assert done.stdout.count(expected) == 1, expected
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["report.json"]
    (warning,) = read_json(tmp_path / "out" / "report.json")["warnings"]
    assert "-ksp_rtoll" in warning
    assert done.stderr.count(warning) == 1
    assert "Option left" not in done.stdout


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_converge(ranks, tmp_path):
    done = cli("converge", HEAT, *SMALL, "--levels", "2", "--output", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^ +2 +729 +\d+ +7.24\de-03 +2.09", done.stdout, re.MULTILINE)
    assert [report["ranks"] for report in read_json(tmp_path / "converge.json")["levels"]] == [ranks] * 2
    assert (tmp_path / "converge.png").stat().st_size > 10_000


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_doctor_finds_a_healthy_stack(ranks, tmp_path):
    done = cli("doctor", ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["ok"] * 9
    assert not list(tmp_path.iterdir())


def test_doctor_finds_a_broken_compiler(tmp_path):
    done = cli("doctor", cwd=tmp_path, env={"PYOP2_CACHE_DIR": str(tmp_path), "PYOP2_CFLAGS": "-no-such-flag"})
    assert done.returncode == 1
    assert re.search("FAILED +compiler", done.stdout)


@pytest.mark.slow
def test_check_names_what_a_mesh_holds_and_writes_nothing(tmp_path):
    done = cli("check", EXAMPLES / "pipe.toml", cwd=tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    for line in (r"boundary jacket \(4\): area 0.0050.*robin", r"region +steel \(1\)", "511 unknowns", "555 of 2,684"):
        assert len(re.findall(line, done.stdout)) == 1, done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_another_rank_count_plots_a_run(tmp_path):
    (tmp_path / "pipe.toml").write_text(
        f"""mesh.file = '{MESHES / "cube.msh"}'
        time = {{ end = 1, layers = 3 }}
        equation.diffusion = 0.1
        boundary = [{{ on = "=west, $HOME", type = "flux", value = 1 }}]
        output.probes = [[0.1, 0.2, 0.3, 1]]""",
        encoding="utf-8-sig",
        newline="\r\n",
    )
    assert cli("solve", "pipe.toml", "--output", "a", cwd=tmp_path, ranks=2).returncode == 0
    for ranks in (1, 3):
        done = cli(
            "plot", "a", "--times", "0.5,1", "--through", "0.2,0.5,0.5", "--output", ranks, cwd=tmp_path, ranks=ranks
        )
        assert done.returncode == 0, done.stderr
    for name in ("solution.png", "slices.png", "series.png"):
        serial, parallel = (imread(tmp_path / folder / name) for folder in "13")
        assert serial.std() > 0.05
        assert abs(serial - parallel).mean() < 1e-4


@pytest.mark.slow
def test_the_papers_finest_mesh_takes_at_most_a_kilobyte_an_unknown(tmp_path):
    sizes = ("--set", "mesh.cells=128", "--set", "time.layers=128")
    done = cli("solve", EXAMPLES / "oscillating.toml", *sizes, "--no-fields", "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_json(tmp_path / "report.json")["peak_memory_bytes"] <= 1000 * 129**3
    assert re.search(r"\[ +\d+ s\] assembling 2,146,689 unknowns", done.stderr)
