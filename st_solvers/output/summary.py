"""A report, in a few lines for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

MOST_PROBES = 6

#: The note on a timing that had too few cores, in the table and in the figure of a scaling study.
OVERSUBSCRIBED = "more ranks than cores: the time says nothing of scaling"

GUARANTEES = {
    "bounds": "only sources can take u out of its data's range",
    "positivity": "data ≥ 0 give u ≥ 0",
    "none": "no bound is guaranteed",
}


def summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the label and the text of each line that `solve` prints. The last line is the run's cost.

    Parameters
    ----------
    report : dict
        The content of ``report.json``.
    """
    problem = report["problem"]
    solver = report["solver"]
    seconds = report["seconds"]
    mass = report["mass"]
    phases = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    size = f"{report['unknowns']:,} unknowns"
    if report["slabs"] > 1:
        size += f" in {report['slabs']:,} slabs"
    ranks = _counted(report["ranks"], "rank")
    if report["time_ranks"] > 1:
        ranks += f" ({report['ranks'] // report['time_ranks']} in space × {report['time_ranks']} in time)"
    preconditioner = "waveform multigrid" if solver["preset"] == "waveform" else solver["pc_type"]
    lines = [
        ("solved", f"{scheme_name(report)}, {size}, {ranks}"),
        (
            "solver",
            f"{solver['ksp_type']} + {preconditioner} (preset {solver['preset']}), "
            f"{_counted(report['iterations'], 'iteration')}, residual {solver['residual']:.1e}",
        ),
        *([("auto", f"chose {solver['choice']}")] if solver.get("choice") else []),
        ("u", f"{_span(report['min'], report['max'])}; {guarantee(report['monotonicity'])}"),
        ("mass", f"{_span(mass['initial'], mass['final'])}, balance {mass['balance']:.1e}"),
    ]
    if rounds := report.get("rounds"):
        start = rounds[0]["unknowns"]
        estimate = rounds[-1]["estimate"]
        accuracy = f"the error is estimated at {estimate:.3e}, which is {100 * rounds[-1]['relative']:.3g} % of u"
        lines.insert(1, ("adapted", f"{_counted(len(rounds), 'round')} from {start:,} unknowns; {accuracy}"))
    fluxes = [f"{name} {value:.6g}" for name, value in report["fluxes"].items() if value]
    if fluxes and "time" not in problem:
        shown = [*fluxes[:MOST_PROBES], "…"] if len(fluxes) > MOST_PROBES else fluxes
        lines.append(("inflow", ", ".join(shown)))
    if errors := report.get("errors"):
        lines.append(("errors", ", ".join(f"{name} {scientific(value)}" for name, value in errors.items())))
    probes = report["probes"]
    lines += [("probe", f"{point_name(probe['at'])} = {probe['value']:.6g}") for probe in probes[:MOST_PROBES]]
    if len(probes) > MOST_PROBES:
        lines.append(("", f"and {len(probes) - MOST_PROBES} more in the report"))
    return [*lines, ("cost", f"{seconds['total']:.1f} s ({phases}), {report['peak_memory_bytes'] / 1e9:.2f} GB")]


def scheme_name(report: dict[str, Any]) -> str:
    """Return the method and its degree in words, and say so if its cells are space-time simplices.

    Parameters
    ----------
    report : dict
        The content of ``report.json``.
    """
    scheme = report["problem"]["scheme"] | report.get("scheme", {})
    is_split = scheme["mesh"] == "simplicial" and "time" in report["problem"]
    return scheme_words(scheme) + (" on simplices" if is_split else "")


def scheme_words(scheme: dict[str, Any]) -> str:
    """Return a method with its degree, and with its degree in time if that is another.

    Parameters
    ----------
    scheme : dict
        The entry ``scheme`` of a report.
    """
    in_time = "" if scheme.get("time_degree") in (None, scheme["degree"]) else f" ({scheme['time_degree']} in time)"
    return f"{scheme['method'].upper()} of degree {scheme['degree']}{in_time}"


def scientific(value: float | None) -> str:
    """Format a number in scientific notation with four digits.

    Parameters
    ----------
    value : float or None
        The number. None gives a dash.
    """
    return "-" if value is None else f"{value:.3e}"


def point_name(place: Sequence[float], separator: str = ", ") -> str:
    """Return the name of a probe, such as ``u(0.5, 1)``.

    Parameters
    ----------
    place : sequence of float
        Its coordinates.
    separator : str
        What stands between the coordinates.
    """
    return f"u({separator.join(f'{value:.12g}' for value in place)})"


def guarantee(monotonicity: dict[str, Any]) -> str:
    """Return in words what can be proved of the solution's range.

    Parameters
    ----------
    monotonicity : dict
        The report's entry of that name.
    """
    return GUARANTEES[monotonicity["guarantee"]]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _span(first: float, second: float) -> str:
    """Describe a range, with as many digits as it takes to tell its ends apart."""
    if abs(second - first) <= 1e-8 * abs(first):
        return f"{first:.6g}"
    digits = 6 if abs(second - first) > 1e-3 * abs(first) else 10
    return f"from {first:.{digits}g} to {second:.{digits}g}"
