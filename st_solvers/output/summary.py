"""A report, in a few lines for the terminal."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from st_solvers.output.labels import Labels
from st_solvers.problem import AXES
from st_solvers.problem.clock import date_in_words

MOST_PROBES = 6

#: The note on a timing that had too few cores, in the table and in the figure of a scaling study.
OVERSUBSCRIBED = "more ranks than cores: the time says nothing of scaling"

GUARANTEES = {
    "bounds": "only sources can take {name} out of its data's range",
    "positivity": "data ≥ 0 give {name} ≥ 0",
    "none": "no bound is guaranteed",
}


def summary(
    report: dict[str, Any], potentials: Collection[str] = (), labels: Labels | None = None
) -> list[tuple[str, str]]:
    """Return the label and the text of each line that `solve` prints. The last line is the run's cost.

    Parameters
    ----------
    report : dict
        The content of ``report.json``.
    potentials : collection of str
        The species that have no mass.
    labels : Labels, optional
        The names and the units of the run.
    """
    labels = labels or Labels()
    solver = report["solver"]
    seconds = report["seconds"]
    is_newtons = "newton_iterations" in report
    phases = ", ".join(f"{name} {value:.1f}" for name, value in seconds.items() if name != "total")
    size = f"{report['unknowns']:,} unknowns"
    if report["slabs"] > 1 and not is_newtons:
        size += f" in {report['slabs']:,} slabs"
    ranks = _counted(report["ranks"], "rank")
    if report["time_ranks"] > 1:
        ranks += f" ({report['ranks'] // report['time_ranks']} in space × {report['time_ranks']} in time)"
    preconditioner = "waveform multigrid" if solver["preset"] == "waveform" else solver["pc_type"]
    method = f"{solver['ksp_type']} + {preconditioner} (preset {solver['preset']})"
    method += f", {_counted(report['iterations'], 'iteration')}"
    residual = f"residual {solver['residual']:.1e}"
    lines = [("solved", f"{scheme_name(report)}, {size}, {ranks}")]
    if is_newtons:
        lines += [("Newton", f"{_newtons_work(report)}, {residual}"), ("solver", method)]
    else:
        lines.append(("solver", f"{method}, {residual}"))
    if solver.get("choice"):
        lines.append(("auto", f"chose {solver['choice']}"))
    if rounds := report.get("rounds"):
        start = rounds[0]["unknowns"]
        estimate = rounds[-1]["estimate"]
        accuracy = f"the error is estimated at {estimate:.3e}, which is {100 * rounds[-1]['relative']:.3g} % of u"
        lines.insert(1, ("adapted", f"{_counted(len(rounds), 'round')} from {start:,} unknowns; {accuracy}"))
    is_steady = "time" not in report["problem"]
    if not is_steady and all(report["problem"]["time"].get(key) is None for key in ("layers", "levels")):
        lines.insert(1, ("steps", f"chose {report['layers']:,} layers"))
    if "species" not in report:
        lines += [
            ("u", _range(report, "u", labels)),
            *_details(report, "u", labels, is_steady=is_steady, has_mass=True),
        ]
    for name, own in report.get("species", {}).items():
        details = _details(own, name, labels, is_steady=is_steady, has_mass=name not in potentials)
        lines += [
            ("species", f"{name}: {_range(own, name, labels)}"),
            *((f"  {label}", text) for label, text in details),
        ]
    if report.get("advice"):
        lines.append(("advice", report["advice"]))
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


def with_bar(value: float, error: float | None) -> str:
    """Return a value ± its error, to the error's first digit, or to its second if the first is 1 or 2.

    Parameters
    ----------
    value : float
        The value. It has at most ten digits.
    error : float or None
        Its error. Without one, the value has six digits.
    """
    if not error or not math.isfinite(value + error):
        return f"{value:.6g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    place = max(math.floor(math.log10(error / 3)), exponent - 9)
    numbers = round(value, -place) + 0.0, max(round(error, -place), 10.0**place)
    if -4 <= exponent < 6:
        return " ± ".join(f"{each:.{max(-place, 0)}f}" for each in numbers)
    return " ± ".join(f"{each / 10.0**exponent:.{max(exponent - place, 0)}f}e{exponent:+03}" for each in numbers)


def point_name(place: Sequence[float], separator: str = ", ", name: str = "u") -> str:
    """Return the name of a probe, such as ``u(0.5, 1)``.

    Parameters
    ----------
    place : sequence of float
        Its coordinates.
    separator : str
        What stands between the coordinates.
    name : str
        The name of the unknown.
    """
    return f"{name}({separator.join(f'{value:.12g}' for value in place)})"


def guarantee(monotonicity: dict[str, Any], name: str = "u") -> str:
    """Return in words what can be proved of the solution's range.

    Parameters
    ----------
    monotonicity : dict
        The report's entry of that name.
    name : str
        The name of the unknown.
    """
    return GUARANTEES[monotonicity["guarantee"]].format(name=name)


def _newtons_work(report: dict[str, Any]) -> str:
    work = _counted(report["newton_iterations"], "iteration")
    if "time" in report["problem"]:
        work = f"{_counted(report['slabs'], 'slab')} of up to {work}"
    if report["failed_slabs"]:
        work += f", {_counted(report['failed_slabs'], 'failed attempt')}"
    if report["cut_layers"]:
        work += f", {_counted(report['cut_layers'], 'layer')} cut into shorter steps"
    return work


def _estimate(estimate: dict[str, float | None], name: str, *, is_steady: bool) -> str:
    shares = {kind: f"{100 * float(f'{share:.2g}'):g} %" for kind, share in estimate.items() if share is not None}
    parts = [f"{shares[kind]} from {kind}" for kind in ("space", "time") if kind in shares and not is_steady]
    return f"about {shares['total']} of {name}'s variation" + f": {', '.join(parts)}" * bool(parts)


def _range(figures: dict[str, Any], name: str, labels: Labels) -> str:
    span = _in_units(_span(figures["min"], figures["max"]), labels.unit(name))
    return f"{span}; {guarantee(figures['monotonicity'], labels.name(name))}"


def _in_units(text: str, unit: str) -> str:
    return f"{text} {unit}".rstrip()


def _when(time: float, labels: Labels) -> str:
    clock = labels.clock
    return _in_units(clock.words(clock.elapsed(time)), "" if clock.date else labels.unit("t"))


def _peak(peak: dict[str, Any], name: str, labels: Labels, *, is_steady: bool) -> str:
    space = peak["at"] if is_steady else peak["at"][:-1]
    place = [
        _in_units(f"{labels.name(axis)} = {value:.{9 if abs(value) >= 1e4 else 6}g}", labels.unit(axis))
        for axis, value in zip(AXES, space, strict=False)
    ]
    place += [] if is_steady else [_when(peak["at"][-1], labels)]
    pole = "; at a point source, so it may grow with a finer mesh" if peak.get("at_point_source") else ""
    return f"{_in_units(format(peak['value'], '.6g'), labels.unit(name))} at {', '.join(place)}{pole}"


def _point(point: dict[str, Any], unit: str, labels: Labels) -> str:
    final = "outside" if point["final"] is None else _in_units(with_bar(point["final"], point.get("error")), unit)
    if point["peak_time"] is None or point["peak"] is None:
        return final
    peak = _in_units(f"{point['peak']:.6g}", unit)
    return f"{final} at the end; peak {peak} at {_when(point['peak_time'], labels)}"


def _budget(budget: dict[str, Any], unit: str) -> str:
    """Return the terms that count, in the order of the report. Of many, the smallest are added up."""
    terms = [(name, budget[name]) for name in ("source", "reaction")]
    terms += [("point sources", sum(budget["point_sources"])), *budget["boundary"].items()]
    largest = max(abs(value) for _, value in terms)
    terms = [term for term in terms if abs(term[1]) > 1e-9 * largest]
    if len(terms) > MOST_PROBES + 1:
        small = sorted(terms, key=lambda term: abs(term[1]))[:-MOST_PROBES]
        others = f"{len(small)} smaller terms", sum(value for _, value in small)
        terms = [*(term for term in terms if term not in small), others]
    shown = [f"{name} {value:+.6g}" for name, value in terms]
    if shown and abs(budget["unaccounted"]) > 1e-6 * largest:
        shown.append(f"unaccounted {budget['unaccounted']:+.2g}")
    return ", ".join(shown) + f" (in {unit})" * bool(shown and unit)


def _details(
    figures: dict[str, Any], name: str, labels: Labels, *, is_steady: bool, has_mass: bool
) -> list[tuple[str, str]]:
    """Return the lines that follow the range of one unknown."""
    mass = figures["mass"]
    unit = labels.unit(name)
    amount = _in_units(_span(mass["initial"], mass["final"]), labels.unit("mass")) if has_mass else "none (a potential)"
    lines = [("peak", _peak(figures["peak"], name, labels, is_steady=is_steady))] if figures["peak"]["at"] else []
    lines.append(("mass", f"{amount}, balance {mass['balance']:.1e}"))
    if figures["budget"] and (
        terms := _budget(figures["budget"], labels.flux_unit if is_steady else labels.unit("mass"))
    ):
        lines.append(("budget", terms))
    fluxes = [f"{boundary} {value:.6g}" for boundary, value in figures["fluxes"].items() if value]
    if fluxes and (is_steady or not has_mass):
        shown = [*fluxes[:MOST_PROBES], "…"] if len(fluxes) > MOST_PROBES else fluxes
        lines.append(("inflow", ", ".join(shown) + " at the end" * (not is_steady)))
    if errors := figures.get("errors"):
        lines.append(("errors", ", ".join(f"{norm} {scientific(value)}" for norm, value in errors.items())))
    if estimate := figures.get("estimate"):
        lines.append(("error", _estimate(estimate, labels.name(name), is_steady=is_steady)))
    for each in figures["probes"][:MOST_PROBES]:
        value = _in_units(with_bar(each["value"], each.get("error")), unit)
        date = f" on {date_in_words(datetime.fromisoformat(each['date']))}" if "date" in each else ""
        lines.append(("probe", f"{point_name(each['at'], name=labels.name(name))} = {value}{date}"))
    lines += [
        ("point", f"{key}: {_point(each, unit, labels)}") for key, each in [*figures["points"].items()][:MOST_PROBES]
    ]
    if more := sum(max(len(figures[kind]) - MOST_PROBES, 0) for kind in ("probes", "points")):
        lines.append(("", f"and {more} more in the report"))
    return lines


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _span(first: float, second: float) -> str:
    """Describe a range, with as many digits as it takes to tell its ends apart."""
    if abs(second - first) <= 1e-8 * abs(first):
        return f"{first:.6g}"
    digits = 6 if abs(second - first) > 1e-3 * abs(first) else 10
    return f"from {first:.{digits}g} to {second:.{digits}g}"
