"""Fit the speed and the dispersivity of a soil column to a tracer's breakthrough curve.

    scripts/run python examples/fit.py

The tracer enters for 4 days, and is sampled 5 m down the column. The samples are synthetic, so that the fit can be
judged: they are Ogata and Banks's solution for a speed of 0.6 m/d and a dispersivity of 0.25 m, with a noise of 0.006.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import st_solvers as st

times, measured = np.loadtxt(Path(__file__).parent / "data" / "breakthrough.csv", delimiter=",", skiprows=1).T

problem = st.Problem(
    mesh=st.Box([[0, 12]], cells=60),
    time=st.Time(end=20),
    parameters={"speed": 0.4, "dispersivity": 1.0},
    equation=st.Equation(velocity=["speed"], diffusion="dispersivity * speed"),
    boundary=[
        st.Boundary(on="xmin", type="dirichlet", value="where(t <= 4, 1, 0)"),
        st.Boundary(on="xmax", type="outflow"),
    ],
    output=st.Output(probes=[[5, time] for time in times], estimate=False),
)
# The steps are chosen once, so that the misfit is a smooth function of the parameters.
simulation = st.Simulation(problem.with_levels(st.solve(problem).times))
names = list(problem.parameters)


def misfit(values):
    result = simulation.solve(parameters=dict(zip(names, values, strict=True)))
    return np.array([probe["value"] for probe in result.report["probes"]]) - measured


# The steps of the finite differences must be far above the solver's tolerance.
fit = least_squares(misfit, list(problem.parameters.values()), bounds=(1e-3, 10), diff_step=1e-4)
variance = fit.fun @ fit.fun / (len(times) - len(names))
errors = np.sqrt(variance * np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for name, value, error in zip(names, fit.x, errors, strict=True):
    print(f"{name} = {value:.4f} ± {error:.4f}")

figure = Figure(figsize=(6.4, 3.6), layout="constrained")
axes = figure.subplots()
for label, style, parameters in (("first guess", ":", {}), ("fit", "-", dict(zip(names, fit.x, strict=True)))):
    result = simulation.solve(parameters)
    axes.plot(result.times, result.history.probes[(5.0,)], style, label=label)
axes.plot(times, measured, "ko", markersize=3, label="samples")
axes.set(xlabel="time (d)", ylabel="concentration at 5 m")
axes.legend(frameon=False)
Path("results").mkdir(exist_ok=True)
figure.savefig("results/fit.png", dpi=130)
