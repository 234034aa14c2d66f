"""The C extensions: the same results with and without each, and a warning when one is missing."""

import re
import sys
from pathlib import Path

import pytest

from support import cli, read_json, run, slow


@pytest.fixture(scope="module", params=[slow(1), 2])
def ranks(request, tmp_path_factory):
    """What each rank found with and without the extensions, and what it logged."""
    folder = tmp_path_factory.mktemp("extensions")
    program = Path(__file__).with_name("with_and_without.py")
    done = run(sys.executable, "-m", "mpi4py", program, folder, ranks=request.param)
    assert done.returncode == 0, done.stderr
    return [
        read_json(folder / f"{rank}.json") | {"log": (folder / f"{rank}.log").read_text().splitlines()}
        for rank in range(request.param)
    ]


def test_boomeramg_gives_the_same_solution_from_our_copy_as_from_petscs(ranks):
    for found in ranks:
        ours = found["with"]["solve"]
        petscs = found["without"]["solve"]
        assert ours["type"] == "hypre"
        assert petscs["type"] in ("seqaij", "mpiaij")
        assert ours["reason"] == petscs["reason"] > 0
        assert ours["iterations"] == petscs["iterations"]
        assert ours["x"] == pytest.approx(petscs["x"], rel=1e-8)


def test_bisection_makes_the_same_mesh_with_and_without_the_table(ranks):
    fast = ranks[0]["with"]["refine"]
    plain = ranks[0]["without"]["refine"]
    assert (fast["has_table"], plain["has_table"]) == (True, False)
    assert len(fast["cones"]) > 500
    assert (fast["cones"], fast["points"]) == (plain["cones"], plain["points"])


def test_all_ranks_know_each_fallback_and_the_first_logs_it_once(ranks):
    symbol, bisection, hypre = messages = ranks[0]["without"]["fallbacks"]
    assert symbol.startswith("HYPRE_ClearAllErrors was not found")
    assert re.match(r"bisection\.c did not compile, so adaptivity .*: error: expected .*\(see ", bisection)
    assert re.match(r"hypre\.c did not compile, so BoomerAMG.*: error: expected .*\(see ", hypre)
    for rank, found in enumerate(ranks):
        assert found["with"]["fallbacks"] == []
        assert found["without"]["fallbacks"] == messages
        assert sorted(found["log"]) == (messages if rank == 0 else [])


#: `system` is one long call into C, during which the shell sends SIGTERM.
TERMINATE = """
import os, sys
from pyop2.configuration import configuration
from st_solvers.cli import signals

configuration["cflags"] += sys.argv[1]
signals.listen()
signals.listen_closely()
os.system(f"kill -TERM {os.getpid()}; sleep 1; echo the call has ended >&2")
"""


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", ["stopped by SIGTERM", "the call has ended"]),
        (" -Dinstall=1", ["the signal handler did not compile", "the call has ended", "stopped by SIGTERM"]),
    ],
    ids=["in C", "in Python"],
)
def test_either_handler_stops_the_run_but_only_that_in_c_does_so_at_once(flags, expected):
    done = run(sys.executable, "-c", TERMINATE, flags)
    assert done.returncode == 75, done.stderr
    assert (
        re.findall("stopped by SIGTERM|the call has ended|the signal handler did not compile", done.stderr) == expected
    )


@pytest.mark.slow
def test_doctor_warns_of_an_extension_that_does_not_compile(tmp_path):
    done = cli("doctor", cwd=tmp_path, env={"PYOP2_CFLAGS": "-Dinstall_table=1"})
    assert done.returncode == 0, done.stdout + done.stderr
    (line,) = (line for line in done.stdout.splitlines() if not line.startswith("ok"))
    assert re.match(r"warning C extensions +bisection\.c did not compile", line)
    assert "hypre.c" not in line
