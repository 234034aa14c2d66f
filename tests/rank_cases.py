"""Problems for any number of ranks, and which of them each count of ranks solves."""

from dataclasses import replace

import firedrake as fd
import numpy as np
from mpi4py import MPI

import st_solvers as st
from support import dirichlet, example, from_file, jittered, problem, slow

EVERY_TYPE = [
    {"type": "outflow"},
    {"on": "xmin", "type": "flux", "value": "1 + t"},
    {"on": "xmax", "type": "robin", "coefficient": 2, "value": "t"},
]

#: The ranks that meshes are built on.
SPACE = [MPI.COMM_WORLD]

UNEVEN = st.Time(levels=[(k / 11) ** 1.5 for k in range(12)])


def general(dimension, method, n, **scheme):
    """Every term and boundary type, on a mesh that is not Delaunay, with all probes in one corner."""
    data = {"capacity": "1 + x", "diffusion": "0.05 * (1 + x*t)", "reaction": "x", "source": "sin(3*x + t)"}
    patch = [{**dirichlet("x + t", "ymin"), "where": "x > 0.4"}] if dimension > 1 else []
    return problem(
        mesh=jittered(dimension, n, 0.25, SPACE[0]),
        layers=4,
        **data,
        velocity=["1 + x*t", "0.3*x", 0][:dimension],
        initial="cos(2*x)",
        exact="x*t",
        boundary=EVERY_TYPE + patch,
        probes=[[0] * dimension + [1], [0.01] * dimension + [0.3]],
        scheme={"method": method, **scheme},
    )


def starved(dimension, method, preset="auto"):
    """Fewer cells than ranks."""
    data = {"diffusion": 1, "velocity": ["1 + t", 0][:dimension], "source": "x + t", "initial": "x", "exact": "x"}
    boundary = [{"type": "outflow"}, dirichlet("t", "xmin")]
    given = problem(dimension, cells=1, **data, boundary=boundary, probes=[[0.7] * dimension + [1]])
    return replace(given, scheme=st.Scheme(method=method), solver=st.Solver(preset))


def with_functions(method):
    mesh = jittered(2, 6)
    x, y = fd.SpatialCoordinate(mesh)
    flow = fd.Function(fd.FunctionSpace(mesh, "RT", 1)).interpolate(fd.as_vector([1 + x, 0.5 + y]))
    K = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(0.1 + x * y)
    data = {"diffusion": K, "velocity": flow, "initial": K, "source": lambda x, t: t * x[0]}
    boundary = [{"type": "outflow"}, dirichlet(1, [1, 3])]
    return problem(mesh=mesh, **data, boundary=boundary, probes=[[0.6, 0.3, 1]], scheme={"method": method})


def materials(name, dimension, method, degree=1, **time):
    """Regions, a tensor, a point source on a vertex, and a Dirichlet surface inside, on a refined Gmsh mesh."""
    region = [{"on": "sand", "diffusion": np.eye(dimension) + 0.3, "capacity": 3}, {"where": "x > 0.8", "initial": 1}]
    return problem(
        mesh=from_file(name, refine=1),
        **time,
        diffusion=0.1,
        velocity=[1, 0, 0][:dimension],
        region=region,
        point_source=[{"at": [0] * dimension, "rate": 1}],
        boundary=[dirichlet("x", "middle"), {"on": "outlet", "type": "outflow"}],
        probes=[[0.3] * dimension + [1] * (time["end"] is not None)],
        scheme={"method": method, "degree": degree},
    )


def stored_flow(folder):
    """A checkpoint that one rank wrote."""
    path = folder / "flow.h5"
    if MPI.COMM_WORLD.rank == 0:
        mesh = fd.UnitSquareMesh(3, 3, comm=MPI.COMM_SELF)
        x, y = fd.SpatialCoordinate(mesh)
        with fd.CheckpointFile(str(path), "w", comm=MPI.COMM_SELF) as file:
            for index in range(2):
                flow = fd.Function(fd.FunctionSpace(mesh, "RT", 1), name="q").interpolate(
                    fd.as_vector([index + x * y, y])
                )
                file.save_function(flow, idx=index, timestepping_info={"t": float(index)})
    MPI.COMM_WORLD.barrier()
    data = {"diffusion": 0.1, "velocity": {"checkpoint": path, "name": "q"}, "boundary": [dirichlet("y", 1)]}
    return problem(mesh=st.MeshFile(path), **data)


def in_slabs(given, layers, preset="auto"):
    return replace(given, time=replace(given.time, slab_layers=layers), solver=st.Solver(preset))


def moving(method, n):
    """A square that stretches and rises, with a known solution and a boundary of every type."""
    u = "exp(-t) * (1 + x^2 + y)"
    return problem(
        mesh=st.Box([[0, 1], [0, 1]], n, motion=["x * (1 + t/2)", "y * (1 - t/4) + t^2/5"]),
        layers=n,
        diffusion=0.5,
        velocity=[1, 0],
        source=f"exp(-t) * (2*x - 1) - {u}",
        initial=u,
        exact=u,
        boundary=[
            {"on": "xmin", "type": "outflow"},
            {"on": "xmax", "type": "flux", "value": f"exp(-t) * x - {u} / 2"},
            {"on": "ymin", "type": "robin", "coefficient": 2, "value": f"{u} - exp(-t) / 4"},
            dirichlet(u, "ymax"),
        ],
        probes=[[1.2, 0.5, 1], [0.5, 0.5, 0.3]],
        scheme={"method": method},
    )


def bounded(**data):
    """A front that the default scheme has to limit, with a Dirichlet outlet and a flow that turns."""
    sides = [dirichlet(0), dirichlet("y > 0.4", "xmin")]
    data = {
        "mesh": jittered(2, 6, 0.25, SPACE[0]),
        "diffusion": 1e-3,
        "velocity": [1, "0.5 - t"],
        "boundary": sides,
    } | data
    return problem(layers=7, probes=[[0.7, 0.6, 0.5]], scheme={"method": "auto"}, **data)


def seamed(mesh, method="auto", layers=5, **data):
    """A hill that crosses the seams, with a reaction and a well for the budget."""
    d = 2 if isinstance(mesh, st.MeshFile) else len(mesh.ends)
    data |= {"diffusion": 0.05, "velocity": [1, 0.4, 0][:d], "reaction": 0.3, "initial": "1 + sin(2*pi*x)"}
    wells = [{"at": [0] * d, "rate": 1}]
    given = problem(mesh=mesh, layers=layers, **data, point_source=wells, scheme={"method": method})
    return replace(
        given, output=replace(given.output, probes=[[1] * d + [0.5]], points={"seam": [0] + [0.3] * (d - 1)})
    )


def electrode(method="auto"):
    """A round body on graded cells, at a late start."""
    mesh = st.Box([[0, 3], [0, 2]], [7, 5], coordinates="cylindrical", first_cell={"ymin": 0.02, "xmin": 0.1})
    sides = [{**dirichlet(0, "ymin"), "where": "x < 1"}, {"on": "xmax", "type": "flux", "value": 0.1}]
    given = problem(mesh=mesh, diffusion=1, initial=1, source="y", boundary=sides, scheme={"method": method})
    return replace(given, time=st.Time(1.7e9 + 1, 7, start=1.7e9), output=st.Output(points={"axis": [0, 0.2]}))


def by_waveform(name):
    return replace(WAVEFORM[name](), solver=st.Solver("waveform"))


WAVEFORM = {
    "on one cell": lambda: starved(1, "eafe"),
    "supg in slabs": lambda: in_slabs(bounded(), 5),
    "degree 3": lambda: general(2, "eafe", 3, degree=3),
    "epsilon": lambda: general(2, "eafe", 6, epsilon=0.1, repair="strict"),
    "moving": lambda: moving("eafe", 4),
    "a flow that turns": lambda: problem(
        2, diffusion=0, velocity=["t < 0.5", "t >= 0.5"], source="x", boundary=[dirichlet()]
    ),
}

CASES = {
    "auto": bounded,
    "auto on one 1D cell": lambda: starved(1, "auto"),
    "auto on tetrahedra": lambda: problem(
        mesh=from_file("cube"),
        end=1e-3,
        diffusion=[[9, 3, 0], [3, 2, 0], [0, 0, 1]],
        initial="x < 0.4",
        scheme={"method": "auto"},
    ),
    "adapted front": lambda: example("front", adapt__max_unknowns=300),
    "adapted from one 2D cell": lambda: replace(
        starved(2, "sd"), time=st.Time(1, 1), adapt=st.Adapt(max_unknowns=60), output=st.Output(times=[0.3, 1])
    ),
    **{f"{m} on a moving square": lambda m=m: moving(m, 4) for m in ("eafe", "sd")},
    "steady eafe on a Gmsh line": lambda: materials("line", 1, "eafe", end=None),
    "steady sd on a Gmsh square": lambda: materials("square-mixed", 2, "sd", end=None),
    "eafe on a Gmsh cube": lambda: materials("cube", 3, "eafe", end=1, layers=2),
    "steady on one cell": lambda: replace(
        starved(1, "eafe"),
        time=None,
        equation=st.Equation(diffusion=1, source=1),
        boundary=[st.Boundary(on="xmin", type="dirichlet")],
        output=st.Output(),
    ),
    "a torus": lambda: seamed(st.Box([[0, 1], [0, 1]], [5, 3], periodic=["x", "y"])),
    "a ring of one cell a rank": lambda: seamed(st.Box([[0, 1]], 3, periodic=["x"]), "eafe"),
    "a torus from Gmsh": lambda: seamed(from_file("torus-4.1-text", periodic=True, refine=1)),
    "an electrode in slabs": lambda: in_slabs(electrode(), 3),
    "first test": lambda: example("heat2d", 32),
    "second test": lambda: example("oscillating", 32),
    "second test by air": lambda: example("oscillating", 12, solver__preset="air"),
    "second test by sd": lambda: example("oscillating", 16, scheme__method="sd"),
    **{f"waveform, {name}": lambda name=name: by_waveform(name) for name in WAVEFORM},
    "first test swept": lambda: in_slabs(example("heat2d", 8), 3, "sweep"),
    "degree 3 swept": lambda: in_slabs(general(2, "eafe", 3, degree=3), 3, "sweep"),
    "degree 3 shared by layers": lambda: replace(
        general(2, "eafe", 3, degree=3), time=st.Time(400, 24), solver=st.Solver("amg")
    ),
    "one cell swept": lambda: in_slabs(starved(1, "eafe"), 3, "sweep"),
    "sd in slabs": lambda: in_slabs(general(2, "sd", 6), 2),
    "sd of degree 3 in slabs": lambda: in_slabs(general(1, "sd", 4, degree=3), 3),
    "sd in slabs on one cell": lambda: in_slabs(starved(1, "sd"), 3),
    "epsilon": lambda: general(2, "eafe", 6, epsilon=0.1, repair="strict"),
    "eafe of degree 3": lambda: general(2, "eafe", 3, degree=3),
    "sd of degree 3": lambda: general(1, "sd", 4, degree=3),
    "eafe on simplices": lambda: general(2, "eafe", 3, mesh="simplicial"),
    "degree 3 on the simplices of one cell": lambda: replace(
        starved(1, "sd"), scheme=st.Scheme(degree=3, mesh="simplicial")
    ),
    "steady of degree 2 on a Gmsh square": lambda: materials("square-mixed", 2, "eafe", 2, end=None),
    **{f"{m} in {d}D": lambda d=d, m=m: general(d, m, [9, 6, 3][d - 1]) for d in (1, 2, 3) for m in ("eafe", "sd")},
    **{f"{m} on one {d}D cell": lambda d=d, m=m: starved(d, m) for d in (1, 2) for m in ("eafe", "sd")},
    **{f"{preset} on one cell": lambda preset=preset: starved(1, "eafe", preset) for preset in ("air", "direct")},
    **{f"{m} with Functions": lambda m=m: with_functions(m) for m in ("eafe", "sd")},
}

#: The cases whose fields and pictures are written too.
WRITTEN = (
    "a torus",
    "a torus from Gmsh",
    "adapted front",
    "adapted from one 2D cell",
    "steady sd on a Gmsh square",
    "steady on one cell",
    "eafe in 3D",
    "eafe on one 1D cell",
    "sd on one 2D cell",
    "eafe of degree 3",
    "one cell swept",
    "degree 3 swept",
)


#: Those that time groups solve too. Some last slabs have fewer layers than groups.
IN_TIME = {
    **{name: CASES[name] for name in ("second test by sd", "epsilon", "eafe of degree 3", "sd of degree 3")},
    **{
        name: CASES[name]
        for name in ("eafe in 2D", "sd in 2D", "eafe in 3D", "eafe on one 1D cell", "sd on one 1D cell")
    },
    **{name: case for name, case in CASES.items() if name.startswith("waveform")},
    **{name: CASES[name] for name in ("a torus", "a torus from Gmsh", "an electrode in slabs")},
    "degree 3 shared by layers": CASES["degree 3 shared by layers"],
    "eafe on a moving square": CASES["eafe on a moving square"],
    "sd on a moving square in slabs": lambda: in_slabs(moving("sd", 6), 4),
    "eafe in slabs": lambda: in_slabs(replace(general(2, "eafe", 6), time=UNEVEN), 5),
    "sd in even slabs": lambda: in_slabs(example("heat2d", 4, time__layers=12, scheme__method="sd"), 4),
    "auto in slabs": lambda: in_slabs(bounded(), 4),
    "epsilon in slabs": lambda: in_slabs(replace(general(2, "eafe", 6, epsilon=0.1), time=UNEVEN), 5),
    "sd in uneven slabs": lambda: in_slabs(replace(general(2, "sd", 6), time=UNEVEN), 5),
    "first test in slabs": lambda: in_slabs(example("heat2d", 11), 5),
    "a warm start": lambda: problem(diffusion=1, initial=293, boundary=[dirichlet("293 + t")], probes=[[0.5, 0.5]]),
    "sd on the simplices of one cell": lambda: replace(
        starved(1, "sd"), scheme=st.Scheme(method="sd", mesh="simplicial")
    ),
}
WRITTEN_IN_TIME = ("eafe of degree 3", "sd in uneven slabs", "sd on a moving square in slabs")


#: Three ranks differ from two in that some have nothing, and in an odd count of peers. Four take a case of each kind.
ON_THREE = [
    name
    for name in CASES
    if "one" in name
    or name.startswith(("auto", "waveform", "a torus", "an electrode"))
    or name in ("adapted front", "eafe of degree 3", "degree 3 shared by layers", "sd in slabs", "eafe in 3D")
]
WRITTEN_ON_THREE = ("adapted from one 2D cell", "steady on one cell", "one cell swept")
ON_FOUR = [
    name
    for name in IN_TIME
    if name in WRITTEN_IN_TIME or name.endswith(("1D cell", "by layers", "n in slabs")) or name.startswith("waveform")
]

#: These share few kernels with the others, and compiling takes most of the time.
SLOW = {
    *(
        f"{method} {where}"
        for method in ("eafe", "sd")
        for where in ("in 1D", "in 3D", "on one 2D cell", "with Functions")
    ),
    "adapted from one 2D cell",
    "steady eafe on a Gmsh line",
    "eafe on a Gmsh cube",
    "steady of degree 2 on a Gmsh square",
    "sd of degree 3",
    "sd of degree 3 in slabs",
    "eafe on simplices",
    "degree 3 on the simplices of one cell",
    "sd on the simplices of one cell",
}


def each(ranks, names):
    """A test's parameters."""
    return [slow(ranks, name) if name in SLOW else (ranks, name) for name in names]
