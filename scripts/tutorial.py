"""Run docs/tutorial.md in a scratch folder, and compare what its commands print with what it shows.

usage: .ci/slurm scripts/run python scripts/tutorial.py [--update]

The page is followed from top to bottom:

- A fenced block whose first line is a comment with a file's name, such as ``# spill.toml``, is saved under that name.
- In a ``console`` block, each line that starts with ``$`` is run, and must print the lines below it.
- A picture with a title, ``![text](images/a.png "results/b.png")``, is a copy of the file that the title names.
- A decimal number in the prose must be a number of some block, rounded.

With --update, the page's outputs and pictures are replaced by those of this run. A block that calls sbatch is run
only beside the private SLURM of .ci/slurm, and never on a site's cluster.
"""

from __future__ import annotations

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parent.parent
PAGE = CHECKOUT / "docs" / "tutorial.md"

BLOCK = re.compile(r"^```(?P<language>\w*)\n(?P<body>.*?)^```$", re.DOTALL | re.MULTILINE)
PICTURE = re.compile(r'!\[[^]]*\]\((?P<image>\S+) "(?P<source>[^"]+)"\)')
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")
COMMAND = re.compile(r"^\$ (?P<command>.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
PROGRESS = re.compile(r"\[ *\d+ s\]")

#: Times, memory, job numbers and iteration counts differ from one machine to the next. In a row of `converge`, the
#: iterations are the third column.
MACHINE_DEPENDENT = re.compile(r"^(?:cost|memory|Submitted) .*|\d+ iterations|(?<=,\d{3}) +\d+ (?= )")

#: Smaller differences are within the linear solver's tolerance, since u is of order 1 in the tutorial.
SOLVER_TOLERANCE = 1e-6


class Step(NamedTuple):
    """A command of the page that has been run.

    Attributes
    ----------
    command : str
        The shell command.
    shown, printed : str
        The output that the page shows, and the output of this run.
    span : tuple of int
        Where the shown output starts and ends in the page's text.
    """

    command: str
    shown: str
    printed: str
    span: tuple[int, int]


def has_private_slurm() -> bool:
    """Return whether a SLURM controller answers on loopback, as that of .ci/slurm does."""
    if not shutil.which("scontrol"):
        return False
    done = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True, check=False)
    return bool(re.search(r"SlurmctldHost.*(127\.0\.0\.1|localhost)", done.stdout))


def run_page(page: Path, folder: Path, *, update_pictures: bool = False) -> list[Step]:
    """Save the files of a page and run its commands, in the order in which they stand.

    Parameters
    ----------
    page : pathlib.Path
        The Markdown page.
    folder : pathlib.Path
        An empty folder, which stands in for the top of the checkout.
    update_pictures : bool
        Whether to replace the page's pictures by those that the commands draw.

    Returns
    -------
    list of Step
        The commands that were run. Without a private SLURM, the blocks that call sbatch are left out.

    Raises
    ------
    RuntimeError
        If a command fails, or no command has drawn a picture that the page shows.
    """
    for name in ("examples", "scripts", "slurm"):
        (folder / name).symlink_to(CHECKOUT / name)
    text = page.read_text(encoding="utf-8")
    steps = []
    for part in sorted([*BLOCK.finditer(text), *PICTURE.finditer(text)], key=re.Match.start):
        if part.re is PICTURE:
            if not (folder / part["source"]).is_file():
                raise RuntimeError(f"no command has drawn {part['source']}")
            if update_pictures:
                shutil.copy(folder / part["source"], page.parent / part["image"])
        elif file_name := FILE_NAME.match(part["body"]):
            (folder / file_name[1]).write_text(part["body"], encoding="utf-8")
        elif part["language"] == "console" and ("$ sbatch" not in part["body"] or has_private_slurm()):
            for entry in COMMAND.finditer(text, *part.span("body")):
                printed = _run(entry["command"], folder)
                steps.append(Step(entry["command"], entry["output"], printed, entry.span("output")))
    return steps


def differences(steps: list[Step]) -> list[str]:
    """Return a message for each command that has printed something other than what the page shows.

    Parameters
    ----------
    steps : list of Step
        The commands that were run. Words must be equal, and numbers must agree to the digits that are shown, or to
        four digits.
    """
    return [
        f"$ {step.command}\nThe page shows:\n{step.shown}The command printed:\n{step.printed}"
        for step in steps
        if not _agree(step.shown, step.printed)
    ]


def unfounded_numbers(text: str) -> list[str]:
    """Return the decimal numbers in a page's prose that are not rounded from a number in one of its blocks.

    Parameters
    ----------
    text : str
        The page's Markdown.
    """
    known = [abs(float(number)) for block in BLOCK.finditer(text) for number in NUMBER.findall(block["body"])]
    quoted = re.findall(r"\d+\.\d+(?:e[-+]\d+)?", BLOCK.sub("", text))
    return [number for number in quoted if all(abs(float(number) - value) > _last_place(number) / 2 for value in known)]


def _run(command: str, folder: Path) -> str:
    """Return the warnings and the standard output of a shell command, without its lines of progress."""
    # If this process has started MPI, that has changed the C environment, so the command gets Python's copy.
    done = subprocess.run(
        command, shell=True, cwd=folder, env=os.environ, capture_output=True, encoding="utf-8", timeout=600, check=False
    )
    if done.returncode:
        raise RuntimeError(f"$ {command}\nexited with status {done.returncode}:\n{done.stdout}{done.stderr}")
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning")]
    output = [line for line in done.stdout.splitlines() if not PROGRESS.match(line)]
    return "".join(f"{line.rstrip()}\n" for line in warnings + output)


def _agree(shown: str, printed: str) -> bool:
    expected = NUMBER.split(_comparable(shown))
    found = NUMBER.split(_comparable(printed))
    if expected[::2] != found[::2]:
        return False
    return all(
        math.isclose(float(old), float(new), rel_tol=1e-4, abs_tol=max(1.5 * _last_place(old), SOLVER_TOLERANCE))
        for old, new in zip(expected[1::2], found[1::2], strict=True)
    )


def _comparable(output: str) -> str:
    """Return an output without what depends on the machine, and with single spaces between its columns."""
    lines = [MACHINE_DEPENDENT.sub("", line) for line in output.splitlines()]
    text = "\n".join(" ".join(line.split()) for line in lines)
    # A conserved mass is printed as one number or as two, depending on the solver's last residual.
    return re.sub(r"^mass from (\d[\d.]{5})\d* to (\1\d*)", r"mass \2", text, flags=re.MULTILINE)


def _last_place(number: str) -> float:
    """Return the value of a 1 in a number's last decimal place. Whole numbers are counts, and so are exact."""
    mantissa, _, exponent = number.partition("e")
    if "." not in mantissa:
        return 0.0
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def main() -> int:
    """Check or update the tutorial, and return the exit status."""
    parser = argparse.ArgumentParser(description="Run docs/tutorial.md, and check the output that it shows.")
    parser.add_argument("--update", action="store_true", help="write this run's outputs and pictures into the docs")
    arguments = parser.parse_args()
    if not has_private_slurm():
        print("The sbatch step is left out: run this script through .ci/slurm to include it.", file=sys.stderr)
    text = PAGE.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        steps = run_page(PAGE, Path(folder), update_pictures=arguments.update)
    if arguments.update:
        for step in reversed(steps):
            start, end = step.span
            text = text[:start] + step.printed + text[end:]
        PAGE.write_text(text, encoding="utf-8")
        messages = []
    else:
        messages = differences(steps)
    messages += [f"The prose quotes {number}, which no block shows." for number in unfounded_numbers(text)]
    for message in messages:
        print(message, file=sys.stderr)
    return 1 if messages else 0


if __name__ == "__main__":
    sys.exit(main())
