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
    """Labelled lines."""
    problem, solver, seconds, mass = (report[key] for key in ("problem", "solver", "seconds", "mass"))
    phases = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    size = f"{report['unknowns']:,} unknowns" + f" in {report['slabs']:,} slabs" * (report["slabs"] > 1)
    ranks = _counted(report["ranks"], "rank")
    if report["time_ranks"] > 1:
        ranks += f" ({report['ranks'] // report['time_ranks']} in space × {report['time_ranks']} in time)"
    lines = [
        ("solved", f"{scheme_name(report)}, {size}, {ranks}"),
        (
            "solver",
            f"{solver['ksp_type']} + {solver['pc_type']} (preset {solver['preset']}), "
            f"{_counted(report['iterations'], 'iteration')}, residual {solver['residual']:.1e}",
        ),
        ("u", f"{_span(report['min'], report['max'])}; {guarantee(report['monotonicity'])}"),
        ("mass", f"{_span(mass['initial'], mass['final'])}, balance {mass['balance']:.1e}"),
    ]
    if rounds := report.get("rounds"):
        start = rounds[0]["unknowns"]
        estimate = rounds[-1]["estimate"]
        statistics = f"the error is estimated at {estimate:.3e}, which is {100 * rounds[-1]['relative']:.3g} % of u"
        lines.insert(1, ("adapted", f"{_counted(len(rounds), 'round')} from {start:,} unknowns; {statistics}"))
    fluxes = [f"{name} {value:.6g}" for name, value in report["fluxes"].items() if value]
    if fluxes and "time" not in problem:
        lines.append(("inflow", ", ".join(fluxes[:MOST_PROBES] + ["…"] * (len(fluxes) > MOST_PROBES))))
    if errors := report.get("errors"):
        lines.append(("errors", ", ".join(f"{name} {scientific(value)}" for name, value in errors.items())))
    probes = report["probes"]
    lines += [("probe", f"{point_name(probe['at'])} = {probe['value']:.6g}") for probe in probes[:MOST_PROBES]]
    if len(probes) > MOST_PROBES:
        lines.append(("", f"and {len(probes) - MOST_PROBES} more in the report"))
    return [*lines, ("cost", f"{seconds['total']:.1f} s ({phases}), {report['peak_memory_bytes'] / 1e9:.2f} GB")]


def scheme_name(report: dict[str, Any]) -> str:
    """The method, its degree, and its cells if they are space-time simplices."""
    scheme = report["problem"]["scheme"]
    is_split = scheme["mesh"] == "simplicial" and "time" in report["problem"]
    return f"{scheme['method'].upper()} of degree {scheme['degree']}{' on simplices' * is_split}"


def scientific(value: float | None) -> str:
    """An error, or a dash where there is none."""
    return "-" if value is None else f"{value:.3e}"


def point_name(place: Sequence[float], separator: str = ", ") -> str:
    """u(x, …)."""
    return f"u({separator.join(f'{value:.12g}' for value in place)})"


def guarantee(monotonicity: dict[str, Any]) -> str:
    """What can be proved of the solution's range, in words."""
    return GUARANTEES[monotonicity["guarantee"]]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _span(first: float, second: float) -> str:
    """With the digits that it takes to tell the two apart."""
    if abs(second - first) <= 1e-8 * abs(first):
        return f"{first:.6g}"
    digits = 6 if abs(second - first) > 1e-3 * abs(first) else 10
    return f"from {first:.{digits}g} to {second:.{digits}g}"
