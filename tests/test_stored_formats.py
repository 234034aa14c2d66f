"""Files that earlier versions wrote or read must go on working. The folders in tests/stored are never rewritten."""

import pytest

import st_solvers as st
from support import ROOT, cli, dirichlet, probes, problem

FIRST, SECOND = (ROOT / "tests" / "stored" / f"format-{number}" for number in (1, 2))


def test_a_problem_file_solves():
    assert probes(st.solve(st.load(FIRST / "problem.toml")).report) == pytest.approx([2.25])


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["whole", "in slabs"])
def test_a_checkpoint_gives_its_mesh_its_names_and_its_solution(folder):
    stored = {"checkpoint": folder / "solution.h5", "name": "u", "index": -1}
    given = problem(
        mesh=st.MeshFile(folder / "solution.h5"), diffusion=1, initial=stored, boundary=[dirichlet(2, "inlet")]
    )
    assert st.solve(given).report["mass"]["initial"] == pytest.approx(2.5)


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["whole", "in slabs"])
def test_an_output_folder_is_plotted(folder, tmp_path):
    done = cli("plot", folder, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["series.png", "solution.png"]
