"""Each measurement runs in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).resolve().parent.parent
EXAMPLES = SCRIPTS.parent / "examples"


def file_of(case: str) -> Path:
    """The problem file of an example, or of a problem that only the benchmarks have."""
    own = Path(__file__).with_name("problems") / f"{case}.toml"
    return own if own.exists() else EXAMPLES / own.name


def python(words: Sequence[object], ranks: int = 1, variables: Mapping[str, str] = {}, status: int = 0) -> str:
    """What a Python process prints."""
    path = os.pathsep.join(filter(None, [str(SCRIPTS), os.environ.get("PYTHONPATH")]))
    command = [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, *map(str, words)]
    variables = {"OMPI_MCA_mpi_yield_when_idle": str(int(ranks > (os.cpu_count() or 1))), **variables}
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": path, **variables}, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(f"{' '.join(command)} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def measured(module: str, variables: Mapping[str, str] = {}, ranks: int = 1, **arguments: Any) -> Any:
    """What a module of this package measures."""
    printed = python(["-m", f"{__package__}.{module}", json.dumps(arguments)], ranks, variables)
    return json.loads(printed.splitlines()[0])


def solved(
    case: str | Path,
    cells: int,
    layers: int,
    ranks: int = 1,
    groups: int = 1,
    *,
    fields: bool = False,
    petsc: Sequence[str] = (),
    **keys: object,
) -> dict[str, Any]:
    """The report of `st-solvers solve` on an example or a file. `scheme__degree=2` overrides scheme.degree.

    The limiter is off, since the tables are of the paper's schemes.
    """
    keys |= {"mesh__cells": cells, "time__layers": layers, "scheme__limiter": "false", "output__estimate": "false"}
    words = [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()] + ["--no-fields"] * (not fields)
    words += [f"--time-ranks={groups}", *petsc]
    file = case if isinstance(case, Path) else file_of(case)
    with tempfile.TemporaryDirectory() as folder:
        python(["-m", "st_solvers", "solve", file, "--output", folder, *words], ranks)
        return json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))


def quickest(reports: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Whatever else a machine does only adds time."""
    return min(reports, key=lambda report: report["seconds"]["total"])
