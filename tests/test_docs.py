"""The examples in the README and the docs work as they stand."""

import re
import shutil
import tomllib

import pytest
import tutorial

import st_solvers as st
from support import EXAMPLES, ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]

SUMMARY = """\
solved   EAFE of degree 1, 7,667 unknowns, 1 rank
solver   gmres + hypre (preset amg), 6 iterations, residual 9.3e-09
mass     from 78.53981377 to 78.53981251, balance 1.6e-08
probe    u(25, 20, 100) = 0.258575
cost     1.6 s (mesh 0.2, output 1.3), 0.36 GB
    2       56,133    8  1.172e+00
"""


def blocks(language):
    """Return the blocks that stand alone. Those of the tutorial build on one another, and are run in order."""
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        if page != tutorial.PAGE
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]


@pytest.mark.parametrize("text", blocks("toml"))
def test_a_problem_file_solves_without_a_warning(text, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    assert st.solve(st.load(tmp_path / "problem.toml")).report["warnings"] == []


@pytest.mark.parametrize("text", blocks("python"))
def test_a_program_runs_and_prints(text, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(text, {"__name__": "__main__"})
    assert capsys.readouterr().out


def test_the_readme_shows_the_first_example():
    assert tomllib.loads(blocks("toml")[0].values[0]) == tomllib.loads((EXAMPLES / "heat2d.toml").read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r'\]\(([^)# ]*)#?([^) ]*)(?: "[^"]*")?\)', page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_api_reference_has_every_public_name():
    documented = re.findall(r"^\.\. auto\w+:: (\w+)", (DOCS / "api.rst").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted([*documented, "__version__"]) == sorted(st.__all__)


@pytest.fixture(scope="module")
def tutorial_steps(tmp_path_factory):
    return tutorial.run_page(tutorial.PAGE, tmp_path_factory.mktemp("tutorial"))


def test_the_tutorials_commands_print_what_it_shows(tutorial_steps):
    assert tutorial_steps
    differences = tutorial.differences(tutorial_steps)
    assert not differences, "\n".join([*differences, "If that is right, run scripts/tutorial.py --update."])


def test_every_command_of_the_tutorial_is_run(tutorial_steps):
    if not tutorial.has_private_slurm():
        pytest.skip("the tutorial's sbatch step needs a SLURM on loopback: run the tests through .ci/slurm")
    commands = re.findall(r"^\$ (.*)", tutorial.PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    assert [step.command for step in tutorial_steps] == commands


def test_the_tutorials_prose_quotes_what_its_blocks_show():
    text = tutorial.PAGE.read_text(encoding="utf-8")
    assert tutorial.unfounded_numbers(text) == []
    assert tutorial.unfounded_numbers(text + "The peak is 0.2587.") == ["0.2587"]


def test_the_tutorial_shows_the_geometry_of_its_mesh():
    assert (EXAMPLES / "meshes" / "aquifer.geo").read_text() in tutorial.PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("1.6 s", "12.0 s", True),
        ("6 iterations, residual 9.3e-09", "7 iterations, residual 1.2e-10", True),
        ("    8  ", "   10  ", True),
        ("from 78.53981377 to 78.53981251", "78.5398", True),
        ("0.258575", "0.258576", True),
        ("0.258575", "0.258675", False),
        ("78.53981251", "78.4", False),
        ("56,133", "56,134", False),
        ("1.172e+00", "1.182e+00", False),
        ("1.6e-08", "1.6e-04", False),
        ("preset amg", "preset air", False),
        ("probe ", "warning: u is negative\nprobe ", False),
    ],
)
def test_an_output_may_differ_only_in_what_depends_on_the_machine(old, new, agrees):
    step = tutorial.Step("solve", SUMMARY, SUMMARY.replace(old, new), (0, 0))
    assert step.printed != step.shown
    assert (tutorial.differences([step]) == []) == agrees
