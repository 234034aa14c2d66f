"""A report, in a few lines for the terminal."""

from __future__ import annotations

from typing import Any

MOST_PROBES = 6


def summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines."""
    problem, solver, seconds, mass = (report[key] for key in ("problem", "solver", "seconds", "mass"))
    phases = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    scheme = f"{problem['scheme']['method'].upper()} of degree {problem['scheme']['degree']}"
    lines = [
        ("solved", f"{scheme}, {report['unknowns']:,} unknowns, {_counted(report['ranks'], 'rank')}"),
        (
            "solver",
            f"{solver['ksp_type']} + {solver['pc_type']} (preset {solver['preset']}), "
            f"{_counted(report['iterations'], 'iteration')}, residual {solver['residual']:.1e}",
        ),
        ("u", f"from {report['min']:.6g} to {report['max']:.6g}"),
        ("mass", f"from {mass['initial']:.6g} to {mass['final']:.6g}, balance {mass['balance']:.1e}"),
    ]
    if errors := report.get("errors"):
        lines.append(("errors", ", ".join(f"{name} {scientific(value)}" for name, value in errors.items())))
    probes = report["probes"]
    lines += [("probe", f"{probe_name(probe)} = {probe['value']:.6g}") for probe in probes[:MOST_PROBES]]
    if len(probes) > MOST_PROBES:
        lines.append(("", f"and {len(probes) - MOST_PROBES} more in the report"))
    return [*lines, ("cost", f"{seconds['total']:.1f} s ({phases}), {report['peak_memory_bytes'] / 1e9:.2f} GB")]


def scientific(value: float | None) -> str:
    """An error, or a dash where there is none."""
    return "-" if value is None else f"{value:.3e}"


def probe_name(probe: dict[str, Any]) -> str:
    """u(x, …, t)."""
    return f"u({', '.join(f'{value:.8g}' for value in probe['at'])})"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
