"""The package, installed into a Firedrake environment, works away from the checkout."""

import shutil
import sys

import pytest

from support import EXAMPLES, ROOT, read_json, run, slow

PIP = (sys.executable, "-m", "pip")
OFFLINE = ("--no-index", "--no-build-isolation", "--no-deps")


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    succeed(*PIP, "wheel", *OFFLINE, "--wheel-dir", source, source)
    return next(source.glob("*.whl"))


def git_url(source):
    for words in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m."]):
        succeed("git", *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, slow(git_url)])
def test_the_installed_command_solves(package, tmp_path):
    source = tmp_path / "source"
    site = tmp_path / "site"
    shutil.copytree(ROOT / "st_solvers", source / "st_solvers", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    succeed(*PIP, "install", *OFFLINE, "--target", site, package(source))
    shutil.rmtree(source)

    away = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert str(site) in succeed(sys.executable, "-c", "import st_solvers; print(st_solvers.__file__)", **away)
    succeed(site / "bin" / "st-solvers", "solve", EXAMPLES / "heat2d.toml", "--no-fields", **away)
    report = read_json(tmp_path / "results" / "heat2d" / "report.json")
    assert report["errors"]["l2"] == pytest.approx(3.976e-4, rel=0.01)
