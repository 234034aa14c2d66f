"""The `st-solvers` command."""

from st_solvers.cli.entry import main

__all__ = ["main"]
