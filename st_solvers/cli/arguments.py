"""The command line: double-dash options are ours, and single-dash options are PETSc's."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from st_solvers.problem.petsc import OPTION
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.version import VERSION

PETSC_HELP = """\
Every single-dash option is PETSc's: -ksp_monitor, -ksp_view, -log_view, -options_file FILE, -help, …
Exit status: 0 solved, 2 bad input, 3 the solver did not converge, 75 stopped by a signal."""

#: With one dash these would go to PETSc, unread.
OURS = (
    "set output no-fields levels times through time-ranks resume ranks weak repeats submit gather budget list launcher"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Our arguments, with PETSc's words in `petsc`."""
    ours, petsc = split(words)
    for word in set(petsc) & {f"-{name}" for name in OURS.split()}:
        raise InputError(f"a single dash is PETSc's: write -{word}", word)
    arguments = _parser().parse_args(ours)
    arguments.petsc = petsc
    arguments.words = list(words)
    if arguments.command in ("solve", "converge", "scale", "tune") and arguments.output is None:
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
    scale = command("scale", "time a problem on several counts of ranks: a strong or a weak scaling study")
    tune = command("tune", "search for the solver options that solve a problem fastest")
    command("doctor", "check the installation")
    for each in (solve, check, converge, scale, tune):
        each.add_argument("file", type=Path, metavar="FILE", help="the problem, in TOML")
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="override a key of the file; VALUE is TOML, or a bare string",
        )
    for each in (solve, converge, scale, tune):
        each.add_argument("--output", type=Path, metavar="DIR", help="where to write (default: results/FILE's stem)")
        told = "write the report alone" if each in (solve, converge) else argparse.SUPPRESS
        each.add_argument("--no-fields", action="store_true", help=told)
    for each in (solve, check, converge, tune):
        told = "divide the time among P groups of ranks (default: 1)"
        each.add_argument("--time-ranks", type=count, default=1, metavar="P", help=told)
    solve.add_argument("--resume", action="store_true", help="go on from the checkpoint in the output folder")
    check.add_argument("--resume", action="store_true", help=argparse.SUPPRESS)
    _studies(scale, tune)
    converge.add_argument("--levels", type=int, default=3, metavar="N", help="the number of meshes (default: 3)")
    check.add_argument("--output", type=Path, metavar="DIR", help="write check.json there")
    check.add_argument("--no-fields", action="store_true", help=argparse.SUPPRESS)  # so that solve's words will do
    plot.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a solve")
    plot.add_argument("--times", type=numbers, metavar="T,T,…", help="the times of the snapshots")
    plot.add_argument("--through", type=numbers, metavar="X,Y,Z", help="the point that the planes pass through")
    plot.add_argument("--output", type=Path, metavar="DIR", help="where to write (default: the same folder)")
    return parser


def _studies(scale: argparse.ArgumentParser, tune: argparse.ArgumentParser) -> None:
    add = scale.add_argument
    add("--ranks", type=counts, required=True, metavar="N,N,…", help="the counts of ranks, in space and time together")
    told = "the counts of time groups, each tried wherever it divides N; `all` is N itself (default: 1)"
    add("--time-ranks", type=groups, default=[1], metavar="P,P,…", help=told)
    add("--weak", action="store_true", help="grow the problem with the ranks; FILE has the size for the fewest")
    add("--repeats", type=count, default=3, metavar="N", help="timed solves after a warm-up (default: 3)")
    how = scale.add_mutually_exclusive_group().add_argument
    how("--submit", action="store_true", help="submit a SLURM job for each point, and one that gathers them")
    how("--gather", action="store_true", help="run nothing, and write the study from the points that are done")
    add = tune.add_argument
    add("--ranks", type=count, metavar="N", help="the ranks to tune for (default: 1, or those of mpiexec)")
    add("--budget", type=seconds, default=60.0, metavar="SECONDS", help="the time to spend (default: 60)")
    add("--list", type=Path, metavar="FILE", help="try these settings instead: PETSc options, one setting a line")
    for each in (scale, tune):
        told = "the command that starts ranks, before its -n N (default: $ST_SOLVERS_LAUNCHER, or mpiexec)"
        each.add_argument("--launcher", metavar="COMMAND", help=told)


def count(text: str) -> int:
    """A whole number from 1."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


def counts(text: str) -> list[int]:
    """Such numbers, separated by commas."""
    return sorted(set(map(count, text.split(","))))


def groups(text: str) -> list[int | str]:
    """The same, among which `all` may be."""
    return list(dict.fromkeys("all" if word.strip() == "all" else count(word) for word in text.split(",")))


def seconds(text: str) -> float:
    """A length of time."""
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a positive number of seconds, not {text!r}")
    return float(text)


def numbers(text: str) -> list[float]:
    """Numbers that are separated by commas."""
    return [float(word) for word in text.split(",")]
