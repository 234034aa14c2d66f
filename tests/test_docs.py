"""The examples in the README and the docs work as they stand."""

import re
import shutil
import tomllib

import pytest

import st_solvers as st
from support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("text", blocks("toml"))
def test_a_problem_file_solves_without_a_warning(text, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    assert st.solve(st.load(tmp_path / "problem.toml")).report["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("text", blocks("python"))
def test_a_program_runs_and_prints(text, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(text, {})
    assert capsys.readouterr().out


def test_the_readme_shows_the_first_example():
    assert tomllib.loads(blocks("toml")[0].values[0]) == tomllib.loads((EXAMPLES / "heat2d.toml").read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
