"""Problems with nonlinear terms and several species, which several test files share."""

import sys
from pathlib import Path

from mpi4py import MPI

import st_solvers as st
from support import dirichlet, from_file

OUTFLOW = {"on": "xmax", "type": "outflow"}
FISHER = "(1 + exp(x - 5*t))^-2"
MELTING = "u + min(1, max(0, u/0.001))"


def system(box=((0, 1),), cells=16, end=1, layers=8, *, species=None, probes=(), slab_layers=None, **data):
    """A problem with default settings. `species` holds dictionaries; without it the other keys are the equation's."""
    kinds = {"boundary": st.Boundary, "region": st.Region, "point_source": st.PointSource}
    tables = {name: [kind(**entry) for entry in data.pop(name, ())] for name, kind in kinds.items()}
    tables |= {"scheme": st.Scheme(**data.pop("scheme", {})), "solver": st.Solver(data.pop("preset", "auto"))}
    tables |= {"parameters": data.pop("parameters", {}), "mesh": data.pop("mesh", None) or st.Box(box, cells)}
    if species:
        tables["species"] = {name: st.Equation(**keys) for name, keys in species.items()}
    else:
        tables["equation"] = st.Equation(**data)
    time = None if end is None else st.Time(end, layers, slab_layers=slab_layers)
    return st.Problem(time=time, output=st.Output(probes=probes, estimate=False), **tables)


def given(species, value, on):
    return dirichlet(value, on) | {"species": species}


def ions(debye=0.05, initial=1):
    return {
        "cation": {"diffusion": 1, "velocity": "-grad(phi)", "initial": initial},
        "anion": {"diffusion": 2, "velocity": "2*grad(phi)", "initial": initial},
        "phi": {"capacity": 0, "diffusion": f"2 * {debye}^2", "source": "cation - anion"},
    }


def double_layer(debye=0.05, wall=3, **keys):
    boundary = [given("phi", wall, "xmin"), given("phi", 0, "xmax"), given(["cation", "anion"], 1, "xmax")]
    return system(**{"cells": 200, "end": 10, "layers": 20, "species": ions(debye), "boundary": boundary} | keys)


def aquifer(solute=(), head=(), **keys):
    """A solute at 1 in a flow through two materials, with a well that pumps 0.1."""
    species = {
        "h": {"capacity": 0, "diffusion": 1} | dict(head),
        "c": {"capacity": 0.3, "diffusion": 1e-4, "velocity": "flux(h)", "initial": 1} | dict(solute),
    }
    defaults = {
        "box": [[0, 1], [0, 1]],
        "cells": 10,
        "species": species,
        "boundary": [given("h", 1, "xmin"), given("h", 0, "xmax"), given("c", 1, "xmin")],
        "region": [{"where": "x + y > 1.1", "species": "h", "diffusion": 0.1}],
        "point_source": [{"at": [0.41, 0.47], "rate": -0.1, "species": "h"}],
    }
    return system(**defaults | keys)


def parts(report):
    """The entries of each unknown."""
    return report.get("species", {"u": report})


#: These are solved on several ranks too.
ON_RANKS = {
    "melting": lambda: system(
        cells=40, end=0.25, layers=7, diffusion=1, storage=MELTING, boundary=[dirichlet(1, "xmin")]
    ),
    "double layer": lambda: double_layer(cells=40, layers=7, probes=[[0.05, 10]]),
    "plume": lambda: aquifer(
        {"initial": 0, "capacity": 1, "dispersivity": [0.05, 0.01], "reaction": "c"},
        mesh=from_file("square-4.1-text"),
        probes=[[0.3, 0.4, 0.7]],
    ),
    "field split": lambda: system(
        [[0, 1], [0, 1]],
        cells=8,
        species={
            "a": {"diffusion": "1 + b", "source": "-a*b", "initial": "x"},
            "b": {"diffusion": 0.1, "source": "a*b", "initial": "y"},
        },
        boundary=[given("a", "t", "xmin")],
        preset="waveform",
    ),
    "growth": lambda: system(end=2, layers=3, diffusion=0.1, source="6*u*(1 - u)", initial="0.1*x"),
}


if __name__ == "__main__":
    for name, case in ON_RANKS.items():
        result = st.solve(case(), time_ranks=int(sys.argv[2]))
        st.write(result, Path(sys.argv[1]) / name, fields=False)
    faults = {"source": "u^3"}, {"source": 1, "storage": "u - 0.4*u^2"}, {"source": "log(0.9 - t) * u"}
    for index, keys in enumerate(faults):
        try:
            st.solve(system(diffusion=1, initial=1, **keys), time_ranks=int(sys.argv[2]))
        except (st.InputError, st.ConvergenceError) as error:
            (Path(sys.argv[1]) / f"fault-{index}-{MPI.COMM_WORLD.rank}.txt").write_text(str(error))
