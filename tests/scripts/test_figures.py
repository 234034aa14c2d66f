"""The scripts, at a size that takes seconds. Nothing here is timed."""

import re
import sys

import pytest

from support import ROOT, run


@pytest.mark.slow
def test_the_papers_figures_are_drawn(tmp_path):
    done = run(sys.executable, ROOT / "scripts" / "paper_figures.py", "--finest", 4, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"EAFE.* 27 vertices.* 1\.2\d\de-01", done.stdout)
    assert re.search(r"SD.* 125 vertices.* 5\.0\d\de-02", done.stdout)
    assert (tmp_path / "paper.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_schemes_are_compared(tmp_path):
    options = "--seconds", 0, "--degrees", 1, "--meshes", "extruded", "--output", tmp_path
    done = run(sys.executable, ROOT / "scripts" / "compare_schemes.py", *options)
    assert done.returncode == 0, done.stderr
    assert re.search(r"heat2d, EAFE 1, extruded, n = 8: .* 7\.2\d\de-03", done.stdout)
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("accuracy.png", "fronts.png"))
