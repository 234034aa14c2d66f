"""The command line: double-dash options are ours, and single-dash options are PETSc's."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NoReturn

from st_solvers.problem.petsc import OPTION
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.version import VERSION

PETSC_HELP = """\
Every single-dash option is PETSc's: -ksp_monitor, -ksp_view, -log_view, -options_file FILE, -help, …
Exit status: 0 solved, 2 bad input, 3 the solver did not converge, 75 stopped by a signal."""

#: Our options. With one dash they would go to PETSc, which would not read them.
OUR_OPTIONS = (
    "set output no-fields levels times through time-ranks resume ranks weak repeats submit gather budget list launcher"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line.

    Parameters
    ----------
    words : sequence of str
        The command line, without the program's name.

    Returns
    -------
    argparse.Namespace
        Our arguments, with PETSc's words in ``petsc`` and the whole line in ``words``.

    Raises
    ------
    InputError
        If the line is not valid.
    """
    ours, petsc = split(words)
    for word in petsc:
        if word.startswith("-") and word[1:] in OUR_OPTIONS.split():
            raise InputError(f"a single dash is PETSc's: write -{word}", word)
    arguments = _parser().parse_args(ours)
    arguments.petsc = petsc
    arguments.words = list(words)
    if arguments.command in ("solve", "converge", "scale", "tune") and arguments.output is None:
        arguments.output = Path("results") / arguments.file.stem
    return arguments


def split(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Separate our words from PETSc's options and their values, and return the two lists in that order.

    Parameters
    ----------
    words : sequence of str
        The command line, without the program's name.
    """
    ours: list[str] = []
    petsc: list[str] = []
    follows_option = False
    for word in words:
        is_option = bool(OPTION.match(word)) and word != "-h"
        # Taken for the value of -ksp_monitor, a problem file would be overwritten with residuals.
        is_value = follows_option and not word.startswith("--") and word != "-h" and not word.lower().endswith(".toml")
        (petsc if is_option or is_value else ours).append(word)
        follows_option = is_option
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
        help_text = "write the report alone" if each in (solve, converge) else argparse.SUPPRESS
        help_text = "time no output, and draw no figure" if each is scale else help_text
        each.add_argument("--no-fields", action="store_true", help=help_text)
    for each in (solve, check, converge, tune):
        help_text = "divide the time among P groups of ranks (default: 1)"
        each.add_argument("--time-ranks", type=positive_integer, default=1, metavar="P", help=help_text)
    solve.add_argument("--resume", action="store_true", help="go on from the checkpoint in the output folder")
    check.add_argument("--resume", action="store_true", help=argparse.SUPPRESS)
    _add_study_options(scale, tune)
    converge.add_argument("--levels", type=int, default=3, metavar="N", help="the number of meshes (default: 3)")
    converge.add_argument("--only", choices=["space", "time"], help="refine only the cells, or only the time steps")
    check.add_argument("--output", type=Path, metavar="DIR", help="write check.json there")
    check.add_argument("--no-fields", action="store_true", help=argparse.SUPPRESS)  # Any `solve` line can be checked.
    plot.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a solve")
    plot.add_argument("--times", type=times, metavar="T,T,…", help="the times or the dates of the snapshots")
    plot.add_argument("--through", type=numbers, metavar="X,Y,Z", help="the point that the planes pass through")
    plot.add_argument("--species", metavar="NAME", help="draw this species alone, in full (default: all together)")
    plot.add_argument("--output", type=Path, metavar="DIR", help="where to write (default: the same folder)")
    return parser


def _add_study_options(scale: argparse.ArgumentParser, tune: argparse.ArgumentParser) -> None:
    add = scale.add_argument
    add(
        "--ranks",
        type=rank_counts,
        required=True,
        metavar="N,N,…",
        help="the counts of ranks, in space and time together",
    )
    help_text = "the counts of time groups, each tried wherever it divides N; `all` is N itself (default: 1)"
    add("--time-ranks", type=time_rank_counts, default=[1], metavar="P,P,…", help=help_text)
    add("--weak", action="store_true", help="grow the problem with the ranks; FILE has the size for the fewest")
    add("--repeats", type=positive_integer, default=3, metavar="N", help="timed solves after a warm-up (default: 3)")
    add_mode = scale.add_mutually_exclusive_group().add_argument
    add_mode("--submit", action="store_true", help="submit a SLURM job for each point, and one that gathers them")
    add_mode("--gather", action="store_true", help="run nothing, and write the study from the points that are done")
    add = tune.add_argument
    add("--ranks", type=positive_integer, metavar="N", help="the ranks to tune for (default: 1, or those of mpiexec)")
    add("--budget", type=seconds, default=60.0, metavar="SECONDS", help="the time to spend (default: 60)")
    add("--list", type=Path, metavar="FILE", help="try these settings instead: PETSc options, one setting a line")
    for each in (scale, tune):
        help_text = "the command that starts ranks, before its -n N (default: $ST_SOLVERS_LAUNCHER, or mpiexec)"
        each.add_argument("--launcher", metavar="COMMAND", help=help_text)


def positive_integer(text: str) -> int:
    """Parse a whole number from 1.

    Parameters
    ----------
    text : str
        The option's value.
    """
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


def rank_counts(text: str) -> list[int]:
    """Parse whole numbers from 1 that are separated by commas, and sort them.

    Parameters
    ----------
    text : str
        The option's value.
    """
    return sorted(set(map(positive_integer, text.split(","))))


def time_rank_counts(text: str) -> list[int | str]:
    """Parse counts of time groups that are separated by commas. One may be ``all``.

    Parameters
    ----------
    text : str
        The option's value.
    """
    return list(dict.fromkeys("all" if word.strip() == "all" else positive_integer(word) for word in text.split(",")))


def seconds(text: str) -> float:
    """Parse a positive number of seconds.

    Parameters
    ----------
    text : str
        The option's value.
    """
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a positive number of seconds, not {text!r}")
    return float(text)


def numbers(text: str) -> list[float]:
    """Parse numbers that are separated by commas.

    Parameters
    ----------
    text : str
        The option's value.
    """
    return [float(word) for word in text.split(",")]


def times(text: str) -> list[float | datetime]:
    """Parse numbers or dates in ISO 8601 that are separated by commas.

    Parameters
    ----------
    text : str
        The option's value.
    """
    return [
        datetime.fromisoformat(word.strip()) if word.count("-") > 1 and word[0] != "-" else float(word)
        for word in text.split(",")
    ]
