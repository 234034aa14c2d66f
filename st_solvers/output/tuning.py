"""A search for solver options, as a table and as a file of options."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from st_solvers.output.folder import OutputFolder
from st_solvers.problem.petsc import PRESET, WAVEFORM_PC
from st_solvers.runtime import files

DATA = "tune.json"
BEST = "best.opts"

#: Options that only print, and are left out of the best ones.
PRINTING_OPTIONS = re.compile("monitor|view|converged_reason|converged_rate|print_")

MOST_ROWS = 10

#: The table shortens this prefix of options.
AMG = "-pc_hypre_boomeramg"


def write(found: dict[str, Any], folder: OutputFolder) -> None:
    """Write ``tune.json``, and ``best.opts`` if any setting has converged.

    Parameters
    ----------
    found : dict
        The content of ``tune.json``.
    folder : OutputFolder
        The output folder, which has been entered.
    """
    with folder.staged() as stage:
        if best := found["best"]:
            system = f"a system of {found['unknowns']:,} rows on {found['ranks']} rank(s)"
            head = f"# st-solvers tune: {system}, in {best['seconds']:.3g} s"
            if preset := best["setting"].get(PRESET):
                head += f"; it needs --set {PRESET}={preset}"
            lines = [
                option_text({name: value})
                for name, value in best["options"].items()
                if not PRINTING_OPTIONS.search(name)
            ]
            files.replace(stage / BEST, "\n".join([head, *lines, ""]))
        files.replace(stage / DATA, files.as_json(found))


def shortened(setting: Mapping[str, str | None]) -> str:
    """Return some options for a table, with hypre's prefix and the options that select waveform multigrid cut short.

    Parameters
    ----------
    setting : mapping of str to str or None
        The options.
    """
    return (
        option_text(setting)
        .replace(AMG, "-…")
        .replace(option_text(WAVEFORM_PC), "waveform")
        .replace(f"-{PRESET}", "preset")
    )


def option_text(options: Mapping[str, str | None]) -> str:
    """Return options as PETSc reads them from a file.

    Parameters
    ----------
    options : mapping of str to str or None
        The values by name, without the dash. A flag's value is None.
    """
    pairs = ((name, f'"{value}"' if re.search(r"\s", value or "") else value) for name, value in options.items())
    return " ".join(f"-{name} {value}" if value else f"-{name}" for name, value in pairs)


def trial_line(setting: Mapping[str, str | None], verdict: str, note: str) -> str:
    """Return the line that describes one trial.

    Parameters
    ----------
    setting : mapping of str to str or None
        The PETSc options that it adds to the preset.
    verdict : str
        Its figures, or how it has failed.
    note : str
        A remark, which may be empty.
    """
    text = f"{verdict:>34}  {shortened(setting) or 'the preset'}"
    return f"{text}  ({note})" if note else text


def table(found: dict[str, Any]) -> list[str]:
    """Return the lines of a table of the fastest trials and the preset, with the counts of those that failed.

    Parameters
    ----------
    found : dict
        The content of ``tune.json``.
    """
    lines = [f"{'seconds':>8}{'runs':>5}{'iterations':>11}{'speed-up':>10}  setting"]
    failed = dict[str, int]()
    for trial in found["trials"]:
        if trial["status"] != "converged":
            failed[trial["status"]] = failed.get(trial["status"], 0) + 1
        elif len(lines) <= MOST_ROWS or not trial["setting"]:
            gain = f"{trial['speedup']:.2f}" if trial["speedup"] else "-"
            figures = f"{trial['seconds']:8.3g}{len(trial['times']):5}{trial['iterations']:11}{gain:>10}"
            lines.append(trial_line(trial["setting"], figures, trial["note"]))
    counts = [f"{len(found['trials'])} setting(s)", *(f"{count} {status}" for status, count in failed.items())]
    legend = f"; -… stands for {AMG}" if any("-…" in line for line in lines) else ""
    return [*lines, ", ".join(counts) + legend]
