"""Run st-solvers and the time loops side by side, and write the tables and the plots of docs/performance.md.

usage: scripts/run python scripts/benchmark.py [PART …] [--page FILE] [--quick]

All parts take about an hour and 13 GB, on an idle machine with two cores or more.
"""

from __future__ import annotations

import argparse
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks import page
from benchmarks.accuracy import ACCURACY
from benchmarks.adaptivity import adaptivity
from benchmarks.cluster import CLUSTER
from benchmarks.many_ranks import MANY_RANKS
from benchmarks.nonlinear import nonlinear
from benchmarks.races import RACES
from benchmarks.solvers import SOLVERS
from benchmarks.studies import STUDIES
from benchmarks.transport import transport

PARTS = SOLVERS | RACES | STUDIES | CLUSTER | MANY_RANKS | ACCURACY
PARTS |= {"adaptivity": adaptivity, "transport": transport, "nonlinear": nonlinear}
PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"


def main() -> None:
    """Measure the parts that are asked for, and write each as it is done."""
    parser = argparse.ArgumentParser(description="Measure the figures of docs/performance.md.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--page", type=Path, default=PAGE, metavar="FILE", help="write to this copy of the page")
    parser.add_argument("--quick", action="store_true", help="try the suite out at toy sizes; needs --page")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    images = arguments.page.parent / "images"
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    if arguments.quick and arguments.page.resolve() == PAGE:
        parser.error("the figures of --quick mean nothing: keep them out of the docs with --page")
    if {"accuracy", "startup", "nonlinear"} & set(parts) and not find_spec("irksome"):
        sys.exit("Irksome is one of the baselines: pip install irksome, or name other parts")
    if {"transport", "nonlinear"} & set(parts) and not find_spec("fipy"):
        sys.exit("FiPy is one of the baselines: pip install fipy, or name other parts")
    images.mkdir(parents=True, exist_ok=True)
    if not arguments.page.exists():
        shutil.copy(PAGE, arguments.page)
    for name in parts:
        page.write(arguments.page, name, PARTS[name](arguments.quick, images))


if __name__ == "__main__":
    main()
