"""What `check` found, in lines for the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from st_solvers.output.summary import guarantee, scheme_words

MEASURES = ("count", "length", "area", "volume")


def check_summary(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each line that `check` prints.

    Parameters
    ----------
    found : dict
        The content of ``check.json``.
    """
    d = found["dimension"]
    body = d if found["coordinates"] == "cartesian" else 3
    species = found.get("species", {})
    sampled = found["sampled"]
    yield "mesh", f"{d}D, {found['vertices']:,} vertices and {found['cells']:,} cells, within {_box(found)}"
    if found["coordinates"] != "cartesian":
        yield "body", f"{found['coordinates']}, with x as the radius; the sizes below are those of the whole body"
    if found["periodic"]:
        yield "periodic", "the joined sides are no boundaries"
    if "motion" in found:
        yield "motion", f"no cell folds, and the domain stays within {_box(found['motion'])}; sizes are those at t = 0"
    yield from _groups("boundary", found.get("boundaries", []), MEASURES[body - 1])
    yield from _groups("region", found["regions"], MEASURES[body])
    yield from _region_entries(found)
    for name, each in species.items():
        yield "species", f"{name}: {'a potential, ' * each['potential']}{scheme_words(each['scheme'])}"
        lines = [*_groups("boundary", each["boundaries"], MEASURES[body - 1]), *_region_entries(each)]
        for label, text in [*lines, *([] if each["potential"] else _cell_numbers(each))]:
            yield "", f"  {label} {text}"
    if len(species) > 1:
        yield "order", ", then ".join(" + ".join(names) + " together" * (len(names) > 1) for names in found["order"])
    time = f"in {found['layers']:,} layer(s)" if found["layers"] else "steady"
    is_newton = "order" in found
    if is_newton:
        time += (
            f", by Newton's method on up to {found['slab_layers']:,} at once"
            if found["layers"]
            else ", by Newton's method"
        )
    elif found["slabs"] > 1:
        time += f", as {found['slabs']:,} slabs of {found['slab_layers']:,}"
    if not species:
        yield "scheme", scheme_words(found["scheme"])
    yield "size", f"{found['unknowns']:,} unknowns, {time}"
    if found.get("chooses_steps"):
        yield (
            "steps",
            "a solve chooses them, so its layers, and the figures that depend on them, will differ from these",
        )
    if adapt := found.get("adapt"):
        yield (
            "adapt",
            f"up to {adapt['most_unknowns']:,} unknowns, as {adapt['limit']} allows; the rest is of the first mesh",
        )
        yield "restart", "an adaptive run saves nothing, so a job that is stopped starts again"
    elif found["slabs"] > 1 or found.get("first_slab_layers", found["layers"]) < found["layers"]:
        yield "restart", "a checkpoint follows a slab as often as is cheap, and --resume goes on from it"
    else:
        hint = "; with time.slab_layers it has checkpoints" if found["layers"] > 1 else ""
        yield "restart", f"a run of one slab has nothing to save, so a job that is stopped starts again{hint}"
    yield (
        "memory",
        f"about {found['memory_bytes'] / 1e9:.3g} GB; there are {found['available_bytes'] / 1e9:.3g} GB here",
    )
    if not species:
        yield from _cell_numbers(found)
    is_sample = (sampled["cells"], sampled["layers"]) != (found["cells"], found["layers"])
    if monotonicity := found["monotonicity"]:
        yield (
            "edges",
            f"{monotonicity['bad_edges']:,} of {monotonicity['edges']:,} break EAFE's M-matrix condition in space",
        )
        caveat = ", as far as the sample shows" if is_sample and monotonicity["guarantee"] != "none" else ""
        yield "bounds", guarantee(monotonicity) + caveat
    if is_sample:
        yield "sampled", f"the data were looked at on {sampled['cells']:,} cells, in {sampled['layers']} layer(s)"
    yield from (("advice", text) for text in found["advice"])


def _groups(label: str, groups: list[dict[str, Any]], measure: str) -> Iterator[tuple[str, str]]:
    for group in groups:
        numbers = ", ".join(str(number) for number in group["numbers"] if str(number) != group["name"])
        facts = [f"{measure} {group['size']:.6g}", *group.get("types", [])]
        yield label, f"{group['name']}{f' ({numbers})' if numbers else ''}: {', '.join(facts)}"


def _region_entries(entry: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, names in entry.get("region_entries", {}).items():
        yield "entry", f"{key} gives {', '.join(names)}"


def _cell_numbers(entry: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if peclet := entry["peclet"]:
        highest = "infinite, as K = 0" if peclet["max"] is None else f"up to {peclet['max']:.3g}"
        yield "Péclet", f"{highest}; over 1 in {100 * peclet['share_over_1']:.3g} % of the cells"
    else:
        yield "Péclet", "not known before the solve"
    if entry["courant"] is not None:
        yield "Courant", f"up to {entry['courant']:.3g}"


def _box(entry: dict[str, Any]) -> str:
    return " × ".join(f"[{low:.8g}, {high:.8g}]" for low, high in entry["box"])
