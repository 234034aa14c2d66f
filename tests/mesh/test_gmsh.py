"""Files that Gmsh wrote: tests/meshes/make.py has their geometry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import st_solvers as st
from st_solvers.mesh import gmsh
from support import MESHES, TIGHT, dirichlet, from_file, probes, problem

SQUARES = [f"square-{version}-{kind}" for version in (2.2, 4.1) for kind in ("text", "binary")]
OTHERS = ["line", "square-parametric", "square-mixed", "cube", "cube-hexahedra", "cube-pyramids"]


def steady(name, **data):
    mesh = data.pop("mesh", {})
    return st.solve(problem(mesh=from_file(name, **mesh), end=None, **data), solver_parameters=TIGHT).report


@pytest.mark.parametrize("name", SQUARES + OTHERS)
def test_two_materials_in_series(name):
    """The solution is linear in each half, so any conforming mesh has it exactly."""
    region = [{"on": "Löss", "diffusion": 3, "exact": "(1 + x) / 2"}]
    boundary = [{"on": "=west, $HOME", "type": "flux", "value": -1.5}, dirichlet(1, 3)]
    report = steady(name, diffusion=1, exact="1.5 * x", region=region, boundary=boundary)
    assert report["errors"]["max_nodal"] < 1e-9
    assert report["fluxes"] == pytest.approx({"inlet": -1.5, "=west, $HOME": -1.5, "outlet": 1.5})


def test_prisms_are_cut_so_that_they_fit():
    report = steady("cube-prisms", diffusion=1, exact="x", boundary=[dirichlet(0, "inlet"), dirichlet(1, "outlet")])
    assert report["errors"]["max_nodal"] < 1e-9
    assert "cut into tetrahedra" in report["warnings"][0]


def test_a_grid_of_hexahedra_is_cut_without_a_bad_edge():
    assert steady("cube-hexahedra", diffusion=1, reaction=1)["monotonicity"]["bad_edges"] == 0


def test_every_format_holds_the_same_mesh():
    first, *others = (gmsh.simplices(gmsh.read(MESHES / f"{name}.msh")) for name in SQUARES)
    for other in others:
        assert np.sort(other.points, axis=0) == pytest.approx(np.sort(first.points, axis=0))
        assert {number: len(rows) for number, rows in other.regions.items()} == {
            n: len(r) for n, r in first.regions.items()
        }
    assert len(first.regions[3]) == len(first.cells) == len(first.regions[1]) + len(first.regions[2])


@pytest.mark.parametrize(("name", "dimension"), [("line", 1), ("square-2.2-text", 2), ("cube", 3)])
def test_groups_survive_scaling_and_refinement(name, dimension):
    data = {"diffusion": 1, "reaction": 1, "region": [{"on": "sand", "source": 1}]}
    data["boundary"] = [{"on": ["inlet", 2], "type": "flux", "value": 5}]
    report = steady(name, mesh={"scale": 1e-1, "refine": 2}, **data)
    assert report["mass"]["final"] == pytest.approx(0.5 * 0.1**dimension + 5 * 0.1 ** (dimension - 1))


@pytest.mark.parametrize(("name", "dimension"), [("line", 1), ("square-4.1-text", 2), ("cube", 3)])
def test_a_surface_inside_takes_a_dirichlet_value(name, dimension):
    boundary = [dirichlet(0, ["inlet", "outlet"]), dirichlet(1, "middle")]
    place = [0.25, 0.3, 0.3][:dimension]
    report = steady(name, diffusion=1, boundary=boundary, probes=[place])
    assert (probes(report), report["fluxes"]["middle"]) == (pytest.approx([0.5]), pytest.approx(4))


def test_all_is_only_the_outer_boundary():
    assert steady("line", diffusion=1, source=8, boundary=[dirichlet()])["max"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("line", {"boundary": [dirichlet(on="inlte")]}, "Did you mean 'inlet'.*outlet, middle"),
        ("line", {"boundary": [dirichlet(on=9)]}, "no boundary 9"),
        ("line", {"boundary": [dirichlet(on="sand")]}, "'sand' is a group of dimension 1"),
        ("line", {"region": [{"on": "inlet", "source": 1}]}, "'inlet' is a group of dimension 0"),
        ("line", {"region": [{"on": "sand", "where": "x > 0.6"}]}, "selects no cell"),
        ("line", {"boundary": [{"on": "middle", "type": "flux"}]}, "inside the domain"),
        ("line", {"velocity": [1, 0]}, "must have length 1"),
        ("line", {"source": "y"}, "no y is known"),
        ("line", {"probes": [[1.01]]}, "outside the mesh"),
        ("line", {"point_source": [{"at": [-0.01], "rate": 1}]}, "point_source.0..at.*outside"),
        ("cube", {"mesh": {"refine": 12}}, "32-bit"),
        ("square-curved", {}, "Mesh.ElementOrder = 1"),
        ("cube-skin", {}, "Physical Volume"),
        ("careless", {"boundary": [dirichlet(on="crack")]}, "embed it"),
        ("careless", {"boundary": [dirichlet(on="inlet")]}, "no unique solution: near x = 1"),
    ],
)
def test_a_mistake_is_named(name, data, message):
    with pytest.raises(st.InputError, match=message):
        steady(name, diffusion=1, **data)


def test_periodic_sides_and_loose_parts_draw_warnings():
    periodic, twins = steady("careless", diffusion=1, reaction=1)["warnings"][:2]
    assert "$Periodic" in periodic
    assert "Coherence" in twins


@given(name=some.sampled_from(SQUARES), share=some.floats(0, 0.99), gap=some.booleans())
def test_a_file_with_a_part_missing_is_refused(tmp_path_factory, name, share, gap):
    content = (MESHES / f"{name}.msh").read_bytes()
    path = tmp_path_factory.getbasetemp() / "cut.msh"
    start = content.index(b"$Nodes") if gap else 0
    place = start + int(share * (len(content) - start))
    path.write_bytes(content[:place] + (content[place + 64 :] if gap else b""))
    with pytest.raises(st.InputError, match=None if gap else r"truncated|not a Gmsh mesh"):
        gmsh.read(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"4.1 0 8", b"4 0 8", "MshFileVersion"),
        (b"$Nodes", b"$PartitionedEntities\n$EndPartitionedEntities\n$Nodes", "NbPar"),
    ],
)
def test_other_formats_name_the_setting(old, new, message, tmp_path):
    (tmp_path / "a.msh").write_bytes((MESHES / "line.msh").read_bytes().replace(old, new))
    with pytest.raises(st.InputError, match=message):
        gmsh.read(tmp_path / "a.msh")


def test_windows_line_ends_and_names_read_alike(tmp_path):
    (tmp_path / "a.msh").write_text(
        (MESHES / "line.msh").read_text(encoding="utf-8"), encoding="cp1252", newline="\r\n"
    )
    contents = gmsh.read(tmp_path / "a.msh")
    clean = gmsh.read(MESHES / "line.msh")
    assert (contents.names, contents.points.tolist()) == (clean.names, clean.points.tolist())


def test_repeated_sections_of_nodes_and_elements_are_joined(tmp_path):
    text = (MESHES / "square-2.2-text.msh").read_text()
    for name in ("Nodes", "Elements"):
        head, rest = text.split(f"${name}\n")
        body, tail = rest.split(f"$End{name}\n")
        lines = body.splitlines(keepends=True)[1:]
        halves = [f"${name}\n{len(half)}\n{''.join(half)}$End{name}\n" for half in (lines[:-9], lines[-9:])]
        text = head + "".join(halves) + tail
    (tmp_path / "twice.msh").write_text(text)
    twice, once = (gmsh.simplices(gmsh.read(path)) for path in (tmp_path / "twice.msh", MESHES / "square-2.2-text.msh"))
    assert sorted(twice.points[twice.cells].tolist()) == sorted(once.points[once.cells].tolist())
