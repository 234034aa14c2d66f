import sys

import pytest

from folders import RELEASED
from support import EXAMPLES, cli, read_json, run, slow

HEAT = (EXAMPLES / "heat2d.toml", "--set", "mesh.cells=4", "--set", "time.layers=4")

PIPE = EXAMPLES / "pipe.toml"

EARLY = {
    "a mistyped key": ([*HEAT, "--set", "equation.difusion=1"], "heat2d.toml: equation.difusion: unknown key. Did"),
    "a bad expression": ([*HEAT, "--set", "equation.source=sin(x"], "heat2d.toml: equation.source: unexpected end"),
    "a negative K": ([*HEAT, "--set", "equation.diffusion=-1"], "heat2d.toml: equation.diffusion: it is negative"),
    "a long vector": ([*HEAT, "--set", "equation.velocity=[1, 2, 3]"], "must have length 2"),
    "a missing file": (["nowhere.toml"], "nowhere.toml: cannot read"),
    "code": ([*HEAT, "--set", "equation.source=__import__('os').mkdir('ran')"], "unknown function '__import__'"),
    "a flag with one dash": ([*HEAT, "-set", "mesh.cells=8"], "write --set"),
    "a deep expression": ([*HEAT, "--set", f"equation.source={'(' * 50}x{')' * 50}"], "levels of nesting"),
    "an unknown flag": ([*HEAT, "--fast"], "--fast"),
    "a missing options file": ([*HEAT, "-options_file", "nowhere"], "there is no file 'nowhere'"),
}
LATE = {
    "K negative in one corner": ([*HEAT, "--set", "equation.diffusion=x + y - 0.1"], "it is negative near x = "),
    "a source that is not finite": ([*HEAT, "--set", "equation.source=log(x + y - 0.1)"], "equation.source: it is not"),
    "an unknown name": ([PIPE, "--set", "boundary[0].on=bor"], "Did you mean 'bore'? Choose from: bore, jacket"),
    "a probe in a hole": ([PIPE, "--set", "output.probes=[[0.01, 0.01, 0.01]]"], "outside the mesh"),
    "a file that is no mesh": ([PIPE, "--set", "mesh.file=meshes/pipe.geo"], "mesh.file: meshes/pipe.geo: it is not"),
    "a tensor that is indefinite somewhere": (
        [*HEAT, "--set", 'equation.diffusion=[[1, "2*x"], ["2*x", 1]]'],
        "definite",
    ),
    "too little memory": (
        [*HEAT, "--set", "time.layers=80000000", "--set", "time.slab_layers=40000000"],
        "GB of memory",
    ),
    "no unique solution": ([PIPE, "--set", "boundary=[]"], "no unique solution"),
    "too many unknowns": ([PIPE, "--set", "mesh.refine=9"], "32-bit"),
    "a bad option": ([*HEAT, "-ksp_type", "gmress"], "gmress"),
    "a file for a folder": ([*HEAT, "--output", EXAMPLES / "heat2d.toml"], "cannot write"),
}


def the_message(done):
    """The one line of ours. The launcher may add a banner of its own."""
    assert "Traceback" not in done.stderr
    (line,) = (line for line in done.stderr.splitlines() if line.startswith("error: "))
    return line


@pytest.mark.parametrize(
    ("case", "ranks"),
    [
        *((case, 1) for case in [*EARLY, *list(LATE)[:3]]),
        *((case, 3) for case in ["a mistyped key", *list(LATE)[:2]]),
        *(slow(case, 3) for case in list(LATE)[2:]),
    ],
)
def test_bad_input_exits_2_with_one_message(case, ranks, tmp_path):
    words, expected = (EARLY | LATE)[case]
    done = cli("solve", *words, cwd=tmp_path, ranks=ranks)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    assert expected in the_message(done)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("words", [["--help"], ["solve", *EARLY["a mistyped key"][0]]])
def test_help_and_mistakes_do_not_wait_for_firedrake(words):
    imports = run(sys.executable, "-X", "importtime", "-m", "st_solvers", *words).stderr
    assert "st_solvers.cli" in imports
    assert "firedrake" not in imports


@pytest.mark.parametrize("ranks", [1, 2])
def test_no_convergence_exits_3_and_keeps_the_earlier_result(ranks, tmp_path):
    earlier = (RELEASED / "report.json").read_bytes()
    (tmp_path / "report.json").write_bytes(earlier)
    done = cli("solve", *HEAT, "-ksp_max_it", "1", "--output", tmp_path, ranks=ranks)
    assert done.returncode == 3
    assert "did not converge" in the_message(done)
    assert (tmp_path / "report.json").read_bytes() == earlier
    assert read_json(tmp_path / "failed" / "report.json")["converged"] is False


def test_a_truncated_mesh_ends_all_ranks(tmp_path):
    (tmp_path / "a.msh").write_bytes((EXAMPLES / "meshes" / "pipe.msh").read_bytes()[:30_000])
    done = cli("solve", PIPE, "--set", f"mesh.file={tmp_path / 'a.msh'}", cwd=tmp_path, ranks=3)
    assert done.returncode == 2
    assert "truncated" in the_message(done)


def test_a_file_that_one_rank_alone_cannot_read_ends_all(tmp_path):
    program = (sys.executable, "-m", "st_solvers", "solve")
    done = run("mpiexec", "-n", 1, *program, *HEAT, ":", "-n", 1, *program, "nowhere.toml", cwd=tmp_path, timeout=120)
    assert done.returncode == 2
    assert "nowhere.toml" in the_message(done)


def test_a_reader_that_leaves_costs_no_result(tmp_path):
    command = '"$0" -m st_solvers solve "$1" --no-fields --output "$2" | true'
    done = run("bash", "-o", "pipefail", "-c", command, sys.executable, EXAMPLES / "heat2d.toml", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert read_json(tmp_path / "report.json")["converged"]
