"""The command line: double-dash options are ours, and single-dash options are PETSc's."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ..exceptions import InputError
from ..problem.petsc import OPTION
from ..version import VERSION

PETSC_HELP = """\
Every single-dash option is PETSc's: -ksp_monitor, -ksp_view, -log_view, -options_file FILE, -help, …
Exit status: 0 solved, 2 bad input, 3 the solver did not converge."""

#: Commands and flags that are reserved for features that this version lacks.
UNSUPPORTED = ("scale", "tune", "--resume", "--time-ranks")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Our arguments, with PETSc's words in `petsc`."""
    ours, petsc = split(words)
    for word in [*ours[:1], *(word.partition("=")[0] for word in ours if word.startswith("--"))]:
        if word in UNSUPPORTED:
            raise InputError("it is not supported in this version; see 'st-solvers --help'", word)
    for word in set(petsc) & {"-set", "-output", "-no-fields", "-levels", "-times", "-through"}:
        raise InputError(f"a single dash is PETSc's: write -{word}", word)
    arguments = _parser().parse_args(ours)
    arguments.petsc = petsc
    if arguments.command in ("solve", "converge") and arguments.output is None:
        arguments.output = Path("results") / arguments.file.stem
    return arguments


def split(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our words, and PETSc's options with their values."""
    ours: list[str] = []
    petsc: list[str] = []
    open_option = False
    for word in words:
        is_option = bool(OPTION.match(word)) and word != "-h"
        # Taken for the value of -ksp_monitor, a problem file would be overwritten with residuals.
        is_value = open_option and not word.startswith("--") and word != "-h" and not word.lower().endswith(".toml")
        (petsc if is_option or is_value else ours).append(word)
        open_option = is_option
    return ours, petsc


def _parser() -> argparse.ArgumentParser:
    style = {"epilog": PETSC_HELP, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    about = "Solve convection-diffusion-reaction equations in all of space-time at once."
    parser = _Parser(prog="st-solvers", description=about, **style)  # type: ignore[arg-type]
    parser.add_argument("--version", action="version", version=f"st-solvers {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, **style)  # type: ignore[arg-type]

    solve = command("solve", "solve a problem file")
    check = command("check", "look at a problem without solving it: names, size, Péclet numbers, bad edges")
    converge = command("converge", "refine a problem, and measure the orders of convergence")
    plot = command("plot", "draw the pictures of a finished run")
    command("doctor", "check the installation")
    for each in (solve, check, converge):
        each.add_argument("file", type=Path, metavar="FILE", help="the problem, in TOML")
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="override a key of the file; VALUE is TOML, or a bare string",
        )
    for each in (solve, converge):
        each.add_argument("--output", type=Path, metavar="DIR", help="where to write (default: results/FILE's stem)")
        each.add_argument("--no-fields", action="store_true", help="write the report alone")
    converge.add_argument("--levels", type=int, default=3, metavar="N", help="the number of meshes (default: 3)")
    check.add_argument("--output", type=Path, metavar="DIR", help="write check.json there")
    check.add_argument("--no-fields", action="store_true", help=argparse.SUPPRESS)  # so that solve's words will do
    plot.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a solve")
    plot.add_argument("--times", type=numbers, metavar="T,T,…", help="the times of the snapshots")
    plot.add_argument("--through", type=numbers, metavar="X,Y,Z", help="the point that the planes pass through")
    plot.add_argument("--output", type=Path, metavar="DIR", help="where to write (default: the same folder)")
    return parser


def numbers(text: str) -> list[float]:
    """Numbers that are separated by commas."""
    return [float(word) for word in text.split(",")]
