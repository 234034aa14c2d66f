"""Each example, against the answer that docs/gallery.md gives. Those that other files test are left out."""

import math
import sys

import numpy as np
import pytest
from scipy.special import exp1

import st_solvers as st
from support import EXAMPLES, example, probes, run


def solved(name, **overrides):
    result = st.solve(example(name, **overrides))
    assert result.problem.scheme.method == "sd" or result.report["mass"]["balance"] < 1e-7
    return result


def test_every_example_is_in_the_gallery():
    page = (EXAMPLES.parent / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert all(f"examples/{path.name}" in page for path in EXAMPLES.glob("*.toml"))


@pytest.mark.parametrize("method", ["auto", "eafe", "sd"])
def test_column(method):
    assert probes(solved("column", scheme__method=method).report) == pytest.approx([0.97244, 0.7316, 0.6623], abs=0.003)


def test_column_by_default():
    assert probes(st.solve(st.load(EXAMPLES / "column.toml")).report) == pytest.approx(
        [0.97244, 0.7316, 0.6623], abs=1e-3
    )


@pytest.mark.parametrize("method", ["auto", "eafe", "sd"])
def test_smith_hutton(method):
    report = solved("smith-hutton", scheme__method=method, output__probes=[[x / 10, 0] for x in range(1, 10)]).report
    assert probes(report) == pytest.approx([1.940, 1.836, 1.627, 1.288, 0.869, 0.480, 0.209, 0.070, 0.017], abs=0.01)


def test_rotating():
    assert solved("rotating").report["errors"]["max_nodal"] < 0.005
    # EAFE is of first order, and needs a diffusion that the mesh resolves.
    assert (
        solved("rotating", scheme__method="eafe", parameters__nu=0.05, time__layers=200).report["errors"]["max_nodal"]
        < 0.01
    )


@pytest.mark.slow
def test_spot():
    first, *_, last = solved("spot", adapt__max_unknowns=4000).report["rounds"]
    assert last["errors"]["l2"] < first["errors"]["l2"] / 8
    assert 0.5 < last["estimate"] / last["error"] < 1


def test_peristalsis():
    mass = solved("peristalsis", mesh__cells=[32, 8], time__layers=16).history.mass
    assert mass[-1] == pytest.approx(mass[0], rel=1e-7)
    assert mass[0] == pytest.approx(math.pi / 4 * math.erf(1), rel=0.01)


def test_well_by_default():
    assert probes(st.solve(st.load(EXAMPLES / "well.toml").without_estimate()).report) == pytest.approx(
        [0.0864, 0.0438], abs=5e-5
    )


def test_well_by_eafe():
    """The error is nearly all that of the implicit Euler steps, which is of first order.

    At the first probe it is −0.00145, −0.00076 and −0.00040 with each step whole, halved and quartered; and −0.00157,
    −0.00145 and −0.00142 on 40, 80 and 160 cells. So these steps cost 2 · (0.00145 − 0.00076) = 0.0014 on any
    mesh, and its cells 4/3 · (0.00145 − 0.00142) = 0.00005. Extrapolating in the step must leave only the latter.
    """
    theis = exp1(np.array([1.125 / 3, 1.125]) / 4) / (4 * math.pi * math.sqrt(3))
    levels = np.r_[0, 1, 2:12:2, 13, 16, 20:45:5, 50:110:10] / 100
    result, halved = (
        st.solve(example("well").with_levels(each))
        for each in (levels, np.union1d(levels, (levels[:-1] + levels[1:]) / 2))
    )
    coarse = np.array(probes(result.report))
    fine = np.array(probes(halved.report))
    assert coarse == pytest.approx(theis, abs=0.0015)
    assert fine == pytest.approx(theis, abs=0.0012)
    assert 2 * fine - coarse == pytest.approx(theis, abs=0.0001)


@pytest.mark.parametrize("method", ["auto", "eafe", "sd"])
def test_pipe(method):
    report = solved("pipe", scheme__method=method).report
    loss = 130 / (math.log(50 / 40) / 45 + math.log(80 / 50) / 0.04 + 1 / 0.8) * math.pi / 2 * 0.04
    assert report["fluxes"] == pytest.approx({"bore": loss, "jacket": -loss}, rel=0.003)
    assert report["errors"]["max_nodal"] < 1.3


@pytest.mark.slow
def test_plume(tmp_path):
    done = run(sys.executable, EXAMPLES / "darcy.py", tmp_path / "flow.h5")
    assert done.returncode == 0, done.stderr
    flow = {"equation__velocity__checkpoint": str(tmp_path / "flow.h5")}
    default = solved("plume", **flow, scheme__method="auto", parameters__width=41, time__end=2000, mesh__refine=0)
    leaving = np.average(default.times[1:], weights=default.history.fluxes["downstream"])
    assert leaving - 50 == pytest.approx(0.25 * (4000 - math.pi * 8**2) / 4, rel=0.002)

    report = solved("plume", **flow).report
    assert -1e-7 < report["min"] < 0.99 < report["max"] < 1 + 1e-7
    assert (report["monotonicity"]["guarantee"], report["warnings"]) == ("bounds", [])

    # Whatever the flow, what enters with all of it stays for the pore volume over the discharge, on average.
    result = solved("plume", **flow, parameters__width=41, time__end=2000, mesh__refine=0)
    entering, leaving = (
        np.average(result.times[1:], weights=result.history.fluxes[name]) for name in ("upstream", "downstream")
    )
    assert leaving - entering == pytest.approx(0.25 * (4000 - math.pi * 8**2) / 4, rel=0.002)


def test_cell():
    species = st.solve(st.load(EXAMPLES / "cell.toml")).report["species"]
    assert probes(species["cation"])[1] == pytest.approx(1.25, rel=1e-3)
    assert probes(species["phi"])[0] == pytest.approx(math.log(3), rel=3e-3)


@pytest.mark.slow
def test_capture():
    later = {"time.end": 4000, "output.probes": [[200, 100, 4000]]}
    solute = st.solve(st.load(EXAMPLES / "capture.toml", later)).report["species"]["solute"]
    assert probes(solute) == pytest.approx([1 / 12.5], rel=0.003)
    assert solute["min"] == 0


@pytest.mark.slow
def test_weld():
    report = st.solve(st.load(EXAMPLES / "weld.toml", {"parameters.radiation": 0})).report
    assert report["mass"]["final"] == pytest.approx(500 * 4 / 0.002, rel=1e-3)
    assert probes(report)[0] > 1750 > probes(report)[2]


def test_pumping():
    report = st.solve(st.load(EXAMPLES / "pumping.toml")).report
    theis = [500 / (4 * math.pi * 200) * exp1(r**2 * 1e-3 / (4 * 200)) for r in (30, 100)]
    assert [point["final"] for point in report["points"].values()] == pytest.approx(theis, rel=0.01)


def test_disc():
    root = (4 * 1000 / 5**2) ** -0.5
    shoup_and_szabo = 4 * 1000 * 5 * (0.7854 + 0.8862 * root + 0.2146 * math.exp(-0.7823 * root))
    report = st.solve(st.load(EXAMPLES / "disc.toml", {"output.estimate": False})).report
    assert report["fluxes"]["ymin"] == pytest.approx(-shoup_and_szabo, rel=0.01)


def test_soil():
    found = st.solve(st.load(EXAMPLES / "soil.toml")).report["points"]["at 2 m"]
    t = np.arange(0, 365, 0.01)
    waves = [(-9, np.cos, 365, 20), (2, np.sin, 20, 0)]
    depths = [2 / math.sqrt(0.05 * period / math.pi) for period in (365, 20)]
    u = 10 + sum(
        size * math.exp(-x) * wave(2 * np.pi * (t - lag) / period - x)
        for (size, wave, period, lag), x in zip(waves, depths, strict=True)
    )
    assert [found["final"], found["peak"]] == pytest.approx([u[-1], u.max()], abs=0.01)
    assert (found["peak_time"], found["peak_date"][:10]) == (pytest.approx(t[u.argmax()], abs=0.2), "2023-09-13")
