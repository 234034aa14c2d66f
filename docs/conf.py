"""Sphinx's settings for the manual.

usage: scripts/run sphinx-build -W -E -q docs build/manual
"""

from __future__ import annotations

import sys
from pathlib import Path

from sphinx.application import Sphinx

import st_solvers

# The API reference imports Firedrake, and PETSc would take Sphinx's flags for its own options.
del sys.argv[1:]

CHECKOUT = Path(__file__).resolve().parent.parent

#: These pages of the manual start with the text of a file at the top of the checkout.
TOP_FILES = {"index": "README.md", "changelog": "CHANGELOG.md"}

project = "st-solvers"
release = st_solvers.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

# Give headings the anchors that they have in plain Markdown.
myst_heading_anchors = 4
# Indented blocks hold commands and formulas, and not Python.
highlight_language = "none"
# In docstrings, as in Markdown, single backquotes mark code.
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"st-solvers {release}"
html_show_copyright = False


def prepend_top_file(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the README or the changelog at the start of its page, with links that start from docs/.

    Parameters
    ----------
    app : sphinx.application.Sphinx
        The running build.
    page : str
        The name of the page that is being read.
    source : list of str
        Its only item is the page's text, which is replaced.
    """
    if page in TOP_FILES:
        path = CHECKOUT / TOP_FILES[page]
        app.env.note_dependency(path)
        text = path.read_text(encoding="utf-8").replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")
        source[0] = f"{text}\n{source[0]}"


def setup(app: Sphinx) -> None:
    """Connect this file's hook to a build.

    Parameters
    ----------
    app : sphinx.application.Sphinx
        The running build.
    """
    app.connect("source-read", prepend_top_file)
