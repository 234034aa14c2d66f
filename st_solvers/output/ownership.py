"""The names of the files that commands write, and how to tell ours from a user's files of the same names.

Most files say what they are: by their JSON keys, their first line, or their metadata. The CSV and XML files of a solve
do not, so `solution.h5` lists them with their fingerprints. Where there is no such list, as in a folder of version
0.1.0, they must have exactly our layout and agree with the solution or the report beside them.

Importing this module starts neither MPI nor Firedrake.
"""

from __future__ import annotations

import csv
import hashlib
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

REPORT = "report.json"
FAILED = "failed"
FAILED_REPORT = f"{FAILED}/{REPORT}"
SOLUTION = "solution.h5"
MASS = "mass.csv"
PROBES = "probes.csv"
FLUXES = "fluxes.csv"
PROBE_ERRORS = "probe-errors.csv"
BUDGET = "budget.csv"
TABLES = (MASS, PROBES, PROBE_ERRORS, FLUXES, BUDGET)
OVERVIEW_PICTURE = "solution.png"
SLICES_PICTURE = "slices.png"
HISTORY_PICTURE = "series.png"
ADAPTED_PICTURE = "adapted.png"
PICTURES = (OVERVIEW_PICTURE, SLICES_PICTURE, HISTORY_PICTURE, ADAPTED_PICTURE)

#: The files for ParaView have these stems, and `output.paraview` as their suffix. A ``.pvd`` has a folder of pieces.
SERIES = "solution"
ADAPTED_MESH = "adapted"
VTK_PATTERNS = ("{0}.vtkhdf", "{0}.pvd", "{0}/{0}_*.vtu", "{0}/{0}_*.pvtu")
VTK_FILES = tuple(pattern.format(stem) for pattern in VTK_PATTERNS for stem in (SERIES, ADAPTED_MESH))

#: The patterns of all that a solve replaces, besides its reports, unless it writes no fields.
FIELD_FILES = (SOLUTION, *VTK_FILES, *TABLES, *PICTURES)

#: The patterns of all that a failed solve leaves. Its folder is laid out as that of a result.
FAILED_FILES = tuple(f"{FAILED}/{pattern}" for pattern in (REPORT, *FIELD_FILES))

#: The program that our pictures name in their metadata.
SOFTWARE = "st-solvers"

#: The keys that each of our JSON files has, besides "format".
JSON_KEYS = {
    "report.json": {"converged", "unknowns", "monotonicity", "solver", "problem", "versions"},
    "check.json": {"unknowns", "sampled", "peclet", "monotonicity", "advice"},
    "converge.json": {"against", "levels", "errors", "orders"},
    "scale.json": {"kind", "time_ranks", "repeats", "runs"},
    "tune.json": {"time_ranks", "best", "baseline", "trials", "budget"},
}

#: The whole text of each of our other small files, as a regular expression.
TEXTS = {
    "best.opts": r"# st-solvers tune: .*\n(-.*\n)*",
    "scale.csv": r"ranks,time_ranks,status,unknowns,slabs,iterations,peak_memory_bytes,.*\n(\d+,\d+,.*\n)*",
    "scale.md": r"\| +ranks \| +space × time \|.*\n(\n?\|.*\|\n)+(\n(\(\*\) |warning: |\d+ × \d+ failed: ).*\n)*",
}

#: The heading of each column of a table, besides the times. In it, {0} stands for the name of any of the run's
#: unknowns, and {1} for that of any of its points.
HEADINGS = {MASS: r"mass( {0})?", PROBES: r".+\([-+.\de ]+\)|'?{1}|{0}\({1}\)", FLUXES: r"(?s)flux .*"}
HEADINGS[BUDGET] = r"(?s)({0}: )?(source|reaction|point_source\[\d+\]|boundary .*)"
HEADINGS[PROBE_ERRORS] = HEADINGS[PROBES]

#: The pictures of version 0.1.0 name only Matplotlib. They have these dots to the inch, and these sizes in pixels.
UNMARKED_PICTURES = {
    OVERVIEW_PICTURE: (130, r"1430x\d+|832x546|\d+x87[01]"),
    SLICES_PICTURE: (130, r"1430x\d+"),
    ADAPTED_PICTURE: (130, r"1430x\d+"),
    HISTORY_PICTURE: (130, r"(62[34]|111[78]|161[12])x494"),
    "converge.png": (130, r"962x624"),
    "scale.png": (200, r"1440x980"),
}

#: Of a file that may be very large, a fingerprint takes this many bytes from each end.
SAMPLE_BYTES = 2**16


def fingerprint(path: Path) -> str:
    """Return a digest of a file's content; for VTK's pieces and HDF5 files, of its size and its two ends.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    """
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if path.suffix in (".vtu", ".h5", ".vtkhdf") and size > 2 * SAMPLE_BYTES:
            content = file.read(SAMPLE_BYTES) + os.pread(file.fileno(), SAMPLE_BYTES, size - SAMPLE_BYTES)
        else:
            content = file.read()
    return hashlib.sha256(b"%d " % size + content).hexdigest()[:16]


def fingerprints(folder: Path) -> dict[str, str]:
    """Return the fingerprint of each file in a folder and below it, by its path within the folder.

    Parameters
    ----------
    folder : pathlib.Path
        The folder.
    """
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): fingerprint(path) for path in paths}


class Ownership:
    """A judge of who wrote the files in an output folder. It reads them once, so make a new one after a change.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def is_ours(self, name: str) -> bool:
        """Return whether st-solvers wrote a file. A link, a folder and a file that cannot be read are not ours.

        Parameters
        ----------
        name : str
            The file's path within the folder.
        """
        if name.startswith(f"{FAILED}/"):
            return self._of_failure.is_ours(name.removeprefix(f"{FAILED}/"))
        path = self._folder / name
        try:
            return path.is_file() and not path.is_symlink() and self._has_our_content(name, path)
        except Exception:  # A user's file may hold anything, and may fail any of the readers in any way.
            return False

    def _has_our_content(self, name: str, path: Path) -> bool:
        if path.name in JSON_KEYS:
            return {"format", *JSON_KEYS[path.name]} <= set(json.loads(path.read_bytes()))
        if name in TEXTS:
            return bool(re.fullmatch(TEXTS[name], path.read_text(encoding="utf-8")))
        if name == SOLUTION:
            return bool(self._notes)
        if path.suffix == ".png":
            return self._is_our_picture(name, path)
        if name == "scale.pdf":
            content = path.read_bytes()
            is_unmarked = b"/Creator (Matplotlib" in content and b"/MediaBox [ 0 0 518.4 352.8 ]" in content
            return is_unmarked or f"/Creator ({SOFTWARE})".encode() in content
        if name == "points/gather.log":  # SLURM writes it, after the jobs that it waits for have been noted.
            return any(path.parent.glob("*x*-??????????.job"))
        if "files" in self._notes:
            return self._notes["files"].get(name) == fingerprint(path)
        if path.suffix == ".vtkhdf":
            with _hdf5(path) as file:
                return file.attrs["Software"] == SOFTWARE.encode()
        if name in TABLES:
            return self._has_result and self._is_our_table(name)
        return self._has_result and name in self._vtk_files

    @cached_property
    def _of_failure(self) -> Ownership:
        return Ownership(self._folder / FAILED)

    @cached_property
    def _unknowns(self) -> dict[str, Any]:
        """What the report has of each unknown, by its name. Where the solution is at hand, there is only u."""
        report = {} if self._notes else json.loads((self._folder / REPORT).read_bytes())
        return report.get("species", {"u": report})

    @cached_property
    def _notes(self) -> dict[str, Any]:
        """What we stored in the solution beside the functions, or nothing if there is no solution of ours."""
        try:
            with _hdf5(self._folder / SOLUTION) as file:
                return json.loads(file["st_solvers"][:].tobytes())
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    @cached_property
    def _has_result(self) -> bool:
        """Whether a solve has written its fields here. A report alone may be of a run with `--no-fields`."""
        if self._notes:
            return True
        headings, *_, last = self._rows(MASS)
        finals = {
            (heading.partition(" ")[2] or "u"): cell
            for heading, cell in zip(headings, last, strict=True)
            if heading != "t"
        }
        agree = [
            math.isclose(float(cell), self._unknowns[name]["mass"]["final"], rel_tol=1e-12)
            for name, cell in finals.items()
        ]
        return self.is_ours(REPORT) and bool(agree) and all(agree)

    def _rows(self, name: str) -> list[list[str]]:
        """Return the cells of a table, without any column of dates."""
        with open(self._folder / name, encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
        return [[row[0], *row[2:]] for row in rows] if rows[0][:2] == ["t", "date"] else rows

    def _is_our_table(self, name: str) -> bool:
        """Check the headings, that the numbers are as Python prints them, and that the times are the run's."""
        headings, *rows = self._rows(name)
        has_time = headings[0] == "t"
        points = next(iter(self._unknowns.values())).get("points", ())
        pattern = HEADINGS[name].format(*(f"({'|'.join(map(re.escape, each))})" for each in (self._unknowns, points)))
        if not all(re.fullmatch(pattern, heading) for heading in headings[int(has_time) :]):
            return False
        if not all(repr(float(cell)) == cell for row in rows for cell in row[int(has_time) :]):
            return False
        if not has_time:
            return len(rows) == 1
        levels = self._notes.get("levels") or [float(row[0]) for row in self._rows(MASS)[1:]]
        return [float(row[0]) for row in rows] in (levels, levels[1:])

    @cached_property
    def _vtk_files(self) -> set[str]:
        """The collections whose pieces hold just the run's unknowns, and those pieces."""
        found: set[str] = set()
        for collection in (f"{SERIES}.pvd", f"{ADAPTED_MESH}.pvd"):
            try:
                entries = ElementTree.parse(self._folder / collection).iter("DataSet")
                pieces = [entry.attrib["file"] for entry in entries]
                for piece in [piece for piece in pieces if piece.endswith(".pvtu") and (self._folder / piece).exists()]:
                    parts = ElementTree.parse(self._folder / piece).iter("Piece")
                    pieces += [f"{Path(piece).parent}/{part.attrib['Source']}" for part in parts]
            except (OSError, KeyError, ElementTree.ParseError):
                continue
            if pieces and all(re.fullmatch(r"(solution|adapted)/\1_[\d_]+\.p?vtu", piece) for piece in pieces):
                present = [piece for piece in pieces if (self._folder / piece).exists()]
                if all(_fields_in(self._folder / piece) == list(self._unknowns) for piece in present):
                    found |= {collection, *present}
        return found

    def _is_our_picture(self, name: str, path: Path) -> bool:
        from PIL import Image

        with Image.open(path) as image:
            software = image.info.get("Software", "")
            dots = round(image.info.get("dpi", [0])[0])
            size = f"{image.width}x{image.height}"
        if software == SOFTWARE:
            return True
        if name in PICTURES and "files" in self._notes:
            return False
        usual_dots, usual_size = UNMARKED_PICTURES[name]
        return software.startswith("Matplotlib") and dots == usual_dots and bool(re.fullmatch(usual_size, size))


@contextmanager
def _hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file through a Python file, so that HDF5 takes no lock and does not mind who else has it open."""
    import h5py  # It starts MPI.

    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _fields_in(piece: Path) -> list[str]:
    """Return the names of the fields in a VTK file, from its header."""
    with open(piece, "rb") as file:
        header = file.read(SAMPLE_BYTES)
    fields = re.search(rb'PointData Scalars="\w+">((\s*<P?DataArray [^>]*>)+)\s*</P?PointData', header)
    return [name.decode() for name in re.findall(rb' Name="([^"]*)"', fields[1])] if fields else []
