"""A scaling study as JSON, as CSV and as a table."""

from __future__ import annotations

import csv
import io
from importlib.util import find_spec
from typing import Any

from st_solvers.output.folder import OutputFolder
from st_solvers.output.ownership import SOFTWARE
from st_solvers.output.summary import OVERSUBSCRIBED
from st_solvers.runtime import files
from st_solvers.runtime.phases import PHASES

REPORT_COLUMNS = ("unknowns", "slabs", "iterations", "peak_memory_bytes", "peak_rank_memory_bytes", "load_balance")
SCALING_COLUMNS = ("speedup", "efficiency", "cores", "oversubscribed")
#: The keys that Newton's method adds to a report, and their headings in the table.
NEWTON_COLUMNS = {"newton_iterations": "Newton", "failed_slabs": "failed slabs"}

#: The files that a study replaces.
FILES = ("scale.json", "scale.csv", "scale.md", "scale.png", "scale.pdf")


def write(study: dict[str, Any], name: str, folder: OutputFolder, *, plots: bool) -> None:
    """Write all files of a scaling study, in place of earlier ones.

    Parameters
    ----------
    study : dict
        The content of ``scale.json``.
    name : str
        The problem's name, for the figure's title.
    folder : OutputFolder
        The output folder, which has been entered.
    plots : bool
        Whether to draw the figure too.
    """
    with folder.staged(FILES) as stage:
        files.replace(stage / "scale.csv", _csv(study))
        files.replace(stage / "scale.md", "\n".join(table(study)) + "\n")
        if plots and find_spec("matplotlib") and any(run["converged"] for run in study["runs"]):
            from st_solvers.output.scaling_plots import draw  # It needs Matplotlib, which a site may lack.

            figure = draw(study, name)
            figure.savefig(stage / "scale.png", dpi=200, metadata={"Software": SOFTWARE})
            figure.savefig(stage / "scale.pdf", dpi=200, metadata={"Creator": SOFTWARE})
        files.replace(stage / "scale.json", files.as_json(study))


def table(study: dict[str, Any]) -> list[str]:
    """Return a study's table and the notes below it, as lines of Markdown that also read well in a terminal.

    Parameters
    ----------
    study : dict
        The content of ``scale.json``.
    """
    head = ["ranks", "space × time", "unknowns", "preset", "iterations", "seconds", "spread", "speed-up", "efficiency"]
    counts = _newton_columns(study)
    rows = [[*head, "GB a rank", "balance", *counts.values()]]
    notes = []
    for run in study["runs"]:
        scaling = run["scaling"]
        shape = _shape(run)
        cells = ["", "", "", scaling["status"], *[""] * 5]
        if run["converged"]:
            total = run["seconds"]["total"]
            mark = " *" if scaling["oversubscribed"] else ""
            cells = [f"{run['unknowns']:,}", run["solver"]["preset"], str(run["iterations"]), f"{total:.3g}{mark}"]
            spread = (max(scaling["seconds"]) - min(scaling["seconds"])) / total
            cells += [f"{100 * spread:.0f} %" if study["repeats"] > 1 else ""]
            cells += [f"{scaling['speedup']:.2f}", f"{100 * scaling['efficiency']:.0f} %"]
            cells += [f"{run['peak_rank_memory_bytes'] / 1e9:.2f}", f"{run['load_balance']:.2f}"]
            if scaling["oversubscribed"]:
                notes.append(f"(*) {OVERSUBSCRIBED}")
            notes += [f"warning: {text}" for text in run["warnings"]]
        elif "error" in scaling:
            notes.append(f"{shape} failed: {scaling['error']}")
        rows.append([str(run["ranks"]), shape, *cells, *(str(run.get(key, "")) for key in counts)])
    return [*_markdown(rows), *_phases(study), *(line for note in dict.fromkeys(notes) for line in ("", note))]


def _phases(study: dict[str, Any]) -> list[str]:
    """Return a table of the seconds in each phase and one of the memory, each after an empty line."""
    seconds, sizes = [["slowest rank, s", *PHASES]], [["largest rank, GB", *PHASES]]
    for run in study["runs"]:
        if memory := run["scaling"].get("memory"):
            seconds.append([_shape(run), *(f"{run['seconds'][name]:.3f}" for name in PHASES)])
            sizes.append([_shape(run), *(f"{memory[name] / 1e9:.2f}" for name in PHASES)])
    return ["", *_markdown(seconds), "", *_markdown(sizes)] if len(seconds) > 1 else []


def _shape(run: dict[str, Any]) -> str:
    return f"{run['ranks'] // run['time_ranks']} × {run['time_ranks']}"


def _markdown(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * (width - 1) + ":" for width in widths]
    return [f"| {' | '.join(map(str.rjust, row, widths))} |" for row in (rows[0], rule, *rows[1:])]


def _newton_columns(study: dict[str, Any]) -> dict[str, str]:
    return NEWTON_COLUMNS if any(NEWTON_COLUMNS.keys() <= run.keys() for run in study["runs"]) else {}


def _csv(study: dict[str, Any]) -> str:
    times = [f"seconds_{name}" for name in (*PHASES, "total")]
    text = io.StringIO()
    names = [
        "ranks",
        "time_ranks",
        "status",
        *REPORT_COLUMNS,
        *times,
        "seconds_least",
        "seconds_most",
        *SCALING_COLUMNS,
        "preset",
        *_newton_columns(study),
        *(f"memory_bytes_{name}" for name in PHASES),
    ]
    writer = csv.DictWriter(text, names, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for run in study["runs"]:
        row = run | run["scaling"] | {f"seconds_{name}": value for name, value in run.get("seconds", {}).items()}
        if run["converged"]:
            row |= {"seconds_least": min(row["seconds"]), "seconds_most": max(row["seconds"])}
            row |= {f"memory_bytes_{name}": size for name, size in run["scaling"].get("memory", {}).items()}
            row["preset"] = run["solver"]["preset"]
        writer.writerow(row)
    return text.getvalue()
