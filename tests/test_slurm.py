import shutil

import pytest

from support import EXAMPLES, ROOT, read_json, run


def test_the_job_script_solves_on_two_ranks(tmp_path):
    if not shutil.which("sbatch") or run("scontrol", "ping").returncode:
        pytest.skip("no SLURM controller answers")
    folder, log = tmp_path / "it's a $folder", tmp_path / "log"
    job = ("slurm/solve.sbatch", EXAMPLES / "heat2d.toml", "--output", folder, "--no-fields", "-ksp_monitor")
    assert run("sbatch", "--wait", "-n", 2, "-o", log, *job, cwd=ROOT).returncode == 0, log.read_text()
    assert read_json(folder / "report.json")["ranks"] == 2
    assert "KSP Residual norm" in log.read_text()
