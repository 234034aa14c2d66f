"""Adaptive runs against uniform meshes of prisms and of simplices."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

from .page import Headline, Table
from .running import EXAMPLES, quickest, solved

#: For each example: the uniform mesh's cells a side, and the adaptive run's unknowns.
RUNS = {"front": (512, 18_000), "spot": (96, 24_000)}


def adaptivity(quick: bool, images: Path) -> Table:
    """The adaptive run must be at least as accurate as the better uniform one, and is set against the quicker."""
    table = Table(["test", "mesh", "unknowns", "l2", "energy", "estimate / energy", "meshing", "solver", "total", "GB"])
    for case, (n, most) in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            text = (EXAMPLES / f"{case}.toml").read_text(encoding="utf-8")
            (file := Path(folder, "uniform.toml")).write_text(re.sub(r"\[adapt\]\n.*\n", "", text), encoding="utf-8")
            uniform = {
                f"{n} a side, {kind}": _best(
                    file,
                    4 if quick else n,
                    1 if quick or kind == "simplicial" else 3,
                    scheme__method="sd",
                    scheme__mesh=kind,
                )
                for kind in ("extruded", "simplicial")
            }
        adapted = _best(case, 8, 1 if quick else 3, adapt__max_unknowns=1000 if quick else most)
        ratios = [each["estimate"] / each["error"] for each in adapted["rounds"]]
        for label, report in (uniform | {"adapted": adapted}).items():
            seconds = report["seconds"]
            errors = report["errors"]
            costs = (
                seconds["mesh"],
                seconds["setup"] + seconds["solve"],
                seconds["total"],
                report["peak_memory_bytes"] / 1e9,
            )
            table.add(
                case,
                label,
                f"{report['unknowns']:,}",
                *(f"{errors[name]:.2e}" for name in ("l2", "energy")),
                f"{min(ratios):.2f} to {max(ratios):.2f}" * (report is adapted),
                *(f"{cost:.1f}" for cost in costs),
            )
        prisms = quickest(list(uniform.values()))
        error = min(each["errors"]["l2"] for each in uniform.values())
        table.headlines += [
            Headline(f"{case}: the adapted mesh's error over the best uniform one's", adapted["errors"]["l2"] / error),
            Headline(f"{case}: the uniform mesh's unknowns over its", prisms["unknowns"] / adapted["unknowns"]),
            Headline(f"{case}: the spread of estimate over error in the rounds", max(ratios) / min(ratios)),
        ]
    share = adapted["seconds"]["total"] / prisms["seconds"]["total"]
    table.headlines.append(Headline(f"{case}: the adaptive run's time over the quickest uniform one's", share))
    return table


def _best(case: str | Path, n: int, repeats: int, **keys: Any) -> dict[str, Any]:
    """After a small run that compiles the kernels."""
    solved(case, 4, 4, **keys | {key: 500 for key in keys if key.startswith("adapt")})
    return quickest([solved(case, n, n, **keys) for _ in range(repeats)])
