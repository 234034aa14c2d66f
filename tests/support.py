"""What several test files share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import st_solvers as st
from st_solvers.driver.discretize import discretize
from st_solvers.runtime.time_communicator import TimeCommunicator

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
MESHES = ROOT / "tests" / "meshes"
TIGHT = {"ksp_rtol": 1e-12}
LAYERS = {"column": 900, "growing": 16, "peristalsis": 64, "plume": 100, "rotating": 32, "well": 20}


def slow(*values):
    """Parameters of a test that only `pytest --slow` takes."""
    return pytest.param(*values, marks=pytest.mark.slow)


def papers(scheme):
    """The keys of a scheme, with the paper's as the default. Giving `repair` selects EAFE, or SD under adaptivity."""
    return {"repair": "stable", "limiter": scheme.get("method") in ("auto", "supg")} | scheme


def example(name, n=None, **overrides):
    """An example with n cells a side and n layers. `scheme__method="sd"` overrides scheme.method.

    Its scheme is the paper's EAFE or SD, without a limiter, unless an override names another. Its layers are equal, and
    its error is not estimated.
    """
    changes = {"output.estimate": False}
    if n or (name in LAYERS and "time__levels" not in overrides):
        changes["time.layers"] = n or LAYERS[name]
    if n:
        changes["mesh.cells"] = n
    changes |= {key.replace("__", "."): value for key, value in overrides.items()}
    keys = {key.removeprefix("scheme."): value for key, value in changes.items() if key.startswith("scheme.")}
    scheme = papers(changes.get("scheme", {}) | keys)
    return st.load(EXAMPLES / f"{name}.toml", changes | {f"scheme.{key}": value for key, value in scheme.items()})


def problem(dimension=1, *, cells=8, layers=8, end=1, mesh=None, probes=(), scheme=None, **data):
    """A problem on the unit box, steady if `end` is None. Lists of entries hold dictionaries.

    Its scheme is the paper's EAFE or SD, without a limiter, unless `scheme` names another.
    """
    kinds = {"boundary": st.Boundary, "region": st.Region, "point_source": st.PointSource}
    entries = {name: [kind(**entry) for entry in data.pop(name, ())] for name, kind in kinds.items()}
    return st.Problem(
        mesh=st.Box([[0, 1]] * dimension, cells) if mesh is None else mesh,
        time=None if end is None else st.Time(end, layers),
        equation=st.Equation(**data),
        **entries,
        scheme=st.Scheme(**papers(scheme or {})),
        output=st.Output(probes=probes, estimate=False),
    )


def discretized(problem, comm=fd.COMM_WORLD):
    """The problem on its mesh, as one slab."""
    return discretize(problem, TimeCommunicator(comm), slab_layers=problem.layers)


def from_file(name, **options):
    return st.MeshFile(MESHES / f"{name}.msh", **options)


def dirichlet(value=0, on="all"):
    return {"on": on, "type": "dirichlet", "value": value}


def probes(report):
    return [probe["value"] for probe in report["probes"]]


def figures(report):
    mass = report["mass"]
    return [
        report["min"],
        report["max"],
        mass["initial"],
        mass["final"],
        *probes(report),
        *report["fluxes"].values(),
        *report.get("errors", {}).values(),
        *terms(report["budget"]),
        *(point[key] for point in report.get("points", {}).values() for key in ("final", "peak")),
    ]


def terms(budget):
    if budget is None:
        return []
    return [budget["source"], budget["reaction"], *budget["point_sources"], *budget["boundary"].values()]


def total(budget):
    return sum(terms(budget))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def to_scipy(matrix):
    starts, columns, values = matrix.getValuesCSR()
    return scipy.sparse.csr_array((values, columns, starts), shape=matrix.size)


def jittered(dimension, n, amount=0.2, comm=fd.COMM_WORLD):
    """The unit box with its inner vertices moved at random, the same on any number of ranks."""
    mesh = [fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh][dimension - 1](*[n] * dimension, comm=comm)
    points = mesh.coordinates.dat.data_with_halos.reshape(-1, dimension)
    shifts = np.random.default_rng(7).uniform(-1, 1, (n + 1,) * dimension + (dimension,))
    index = np.rint(points * n).astype(int)
    inner = ((index > 0) & (index < n)).all(axis=1)
    points[inner] += amount / n * shifts[tuple(index[inner].T)]
    return mesh


def run(*command, ranks=1, cwd=None, env=None, timeout=600):
    """Run a command on some ranks. MPI, once started here, has changed the C environment, so pass Python's."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *map(str, command)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def cli(*words, **options):
    return run(sys.executable, "-m", "st_solvers", *words, **options)


def wait_for(condition, context=str, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, context()
        time.sleep(0.02)


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(path).read_text(encoding="utf-8"), parse_constant=refuse)


def read_grids(path):
    """Each time with the grids of its parts, through VTK's own readers, as ParaView uses them."""
    path = path / "solution.vtkhdf" if path.is_dir() else path
    if path.suffix == ".pvd":
        for entry in ElementTree.parse(path).iter("DataSet"):
            file = path.parent / entry.get("file")
            reader = vtkXMLPUnstructuredGridReader() if file.suffix == ".pvtu" else vtkXMLUnstructuredGridReader()
            reader.SetFileName(str(file))
            reader.Update()
            yield float(entry.get("timestep")), [reader.GetOutput()]
        return
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        found = reader.GetOutputDataObject(0)
        is_whole = found.IsA("vtkUnstructuredGrid")
        parts = [found] if is_whole else list(map(found.GetPartition, range(found.GetNumberOfPartitions())))
        yield reader.GetTimeValue(), [part for part in parts if part.GetNumberOfPoints()]


def read_series(path, name="u"):
    """{time: {point: u}}"""
    series = {}
    for instant, parts in read_grids(path):
        points = np.concatenate([vtk_to_numpy(part.GetPoints().GetData()) for part in parts])
        values = np.concatenate([vtk_to_numpy(part.GetPointData().GetArray(name)) for part in parts])
        series[instant] = dict(zip(map(tuple, points.round(12).tolist()), values.tolist(), strict=True))
    return series
