"""Problems with a parameter in every coefficient, for each kind of mesh and scheme."""

from dataclasses import replace

import st_solvers as st
from support import dirichlet, problem

FIRST = {"c": 1.0, "k": 0.05, "speed": 0.0, "decay": 0.0, "heat": 0.0, "rate": 0.0, "h": 0.0, "inlet": 1.0, "n": 2.0}

#: Each set changes parameters that the one before left alone, and the last returns to the first.
CHANGES = [
    {"speed": 0.8, "c": 1.7},
    {"speed": 0.8, "c": 1.7, "heat": 2.0, "inlet": 0.3, "rate": 1.5},
    {"k": 0.2, "decay": 0.7, "h": 3.0, "n": 1.5},
    {},
]


def parametrized(*, end=1, wells=True, motion=None, flow="speed * (1 + x)", time=None, **scheme):
    given = problem(
        mesh=st.Box([[0, 1]], 10, motion=motion),
        end=end,
        layers=6,
        diffusion=1,
        boundary=[dirichlet(1, "xmin")],
        probes=[[0.4, 0.55][: 2 if end else 1]],
        scheme=scheme,
    )
    t = "t" if end else "1"
    return replace(
        given,
        time=given.time and replace(given.time, **(time or {})),
        parameters=FIRST | {"twice": "2 * heat"},
        equation=st.Equation(
            capacity="c",
            diffusion="k * (1 + x)^n",
            velocity=[flow],
            reaction="decay",
            source=f"twice * exp(-{t}) * x",
            initial="inlet * (1 - x)^2" if end else 0,
            exact=f"inlet * x * {t}",
        ),
        region=[st.Region(where="x > 0.7", source="heat")],
        point_source=[st.PointSource(at=[0.33], rate="rate")] if wells else [],
        boundary=[
            st.Boundary(on="xmin", type="dirichlet", value="inlet"),
            st.Boundary(on="xmax", type="robin", coefficient="h", value=f"heat * {t}"),
        ],
    )


CASES = {
    "auto": lambda: parametrized(method="auto"),
    "auto, steady": lambda: parametrized(method="auto", end=None),
    "supg, a changing flow, in slabs": lambda: parametrized(
        method="supg", flow="speed * (1 + t)", time={"slab_layers": 4}
    ),
    "eafe": parametrized,
    "eafe, a changing flow, swept": lambda: replace(parametrized(flow="speed * (1 + t)"), solver=st.Solver("sweep")),
    "eafe, in slabs": lambda: parametrized(time={"slab_layers": 4}),
    "eafe, degree 2": lambda: parametrized(degree=2),
    "eafe, steady": lambda: parametrized(end=None),
    "eafe, moving": lambda: parametrized(motion=["x * (1 + t/4)"]),
    "eafe, simplices": lambda: parametrized(mesh="simplicial"),
    "sd": lambda: parametrized(method="sd"),
    "sd, a changing flow, in slabs": lambda: parametrized(method="sd", flow="speed * (1 + t)", time={"slab_layers": 3}),
    "sd, steady": lambda: parametrized(method="sd", end=None),
    "sd, moving": lambda: parametrized(method="sd", motion=["x * (1 + t/4)"]),
    "sd, simplices": lambda: parametrized(method="sd", mesh="simplicial"),
    "sd, adapted": lambda: replace(
        parametrized(wells=False, method="sd", mesh="simplicial"), adapt=st.Adapt(max_unknowns=200)
    ),
}
QUICK = ("auto", "eafe", "eafe, a changing flow, swept", "eafe, in slabs", "eafe, degree 2", "eafe, steady", "sd")
