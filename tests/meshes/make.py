"""Write this folder's meshes with Gmsh itself. It needs `pip install gmsh`, which the tests do not."""

from contextlib import contextmanager
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
occ = gmsh.model.occ


@contextmanager
def model(size):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    yield
    gmsh.finalize()


def group(dimension, name, number, *box):
    """The entities within (x0, y0, z0, x1, y1, z1)."""
    padded = [value + (1e-3 if index > 2 else -1e-3) for index, value in enumerate(box)]
    tags = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*padded, dimension)]
    gmsh.model.addPhysicalGroup(dimension, tags, number, name)


def save(name, dimension, **options):
    for option, value in {"MshFileVersion": 4.1, "Binary": 0, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(HERE / f"{name}.msh"))


def halves(dimension):
    """The unit box in two halves, with groups that overlap, one inside, and sides that have none."""
    y = int(dimension > 1)
    z = int(dimension > 2)
    if dimension == 1:
        ends = [occ.addPoint(x, 0, 0) for x in (0, 0.5, 1)]
        parts = [occ.addLine(*ends[:2]), occ.addLine(*ends[1:])]
    else:
        parts = [occ.addBox(x, 0, 0, 0.5, 1, 1) if z else occ.addRectangle(x, 0, 0, 0.5, 1) for x in (0, 0.5)]
        occ.fragment([(dimension, parts[0])], [(dimension, parts[1])])
    occ.synchronize()
    group(dimension, "sand", 1, 0, 0, 0, 0.5, y, z)
    group(dimension, "Löss", 2, 0.5, 0, 0, 1, y, z)
    group(dimension, "both", 3, 0, 0, 0, 1, y, z)
    group(dimension - 1, "inlet", 1, 0, 0, 0, 0, y, z)
    group(dimension - 1, "=west, $HOME", 2, 0, 0, 0, 0, y, z)
    group(dimension - 1, "outlet", 3, 1, 0, 0, 1, y, z)
    group(dimension - 1, "middle", 4, 0.5, 0, 0, 0.5, y, z)
    if y:
        group(0, "corner", 5, 0, 0, 0, 0, 0, 0)


with model(0.125):
    halves(1)
    save("line", 1)
with model(0.2):
    halves(2)
    for version in (2.2, 4.1):
        save(f"square-{version}-text", 2, MshFileVersion=version)
        save(f"square-{version}-binary", 2, MshFileVersion=version, Binary=1)
    save("square-parametric", 2, SaveParametric=1, SaveAll=1)
with model(0.4):
    halves(2)
    gmsh.model.mesh.setRecombine(2, 1)
    save("square-mixed", 2)
    save("square-curved", 2, ElementOrder=2)
with model(0.4):
    halves(3)
    save("cube", 3, Binary=1)
    save("cube-skin", 2, Binary=1)
with model(0.5):
    halves(3)
    gmsh.model.mesh.setTransfiniteAutomatic()
    save("cube-hexahedra", 3, MshFileVersion=2.2)
with model(0.5):
    halves(3)
    gmsh.model.mesh.setRecombine(2, gmsh.model.getEntitiesForPhysicalGroup(2, 1)[0])
    save("cube-pyramids", 3, Binary=1)
with model(0.4):
    base = occ.addRectangle(0, 0, 0, 1, 1)
    occ.extrude([(2, base)], 0, 0, 1, [2], recombine=True)
    occ.synchronize()
    group(3, "both", 3, 0, 0, 0, 1, 1, 1)
    group(2, "inlet", 1, 0, 0, 0, 0, 1, 1)
    group(2, "outlet", 3, 1, 0, 0, 1, 1, 1)
    save("cube-prisms", 3, Binary=1)
with model(0.5):  # two squares that were never joined, a curve that was never embedded, and a periodic side
    for x in (0, 1):
        occ.addRectangle(x, 0, 0, 1, 1)
    occ.addLine(occ.addPoint(0.2, 0.3, 0), occ.addPoint(0.7, 0.4, 0))
    occ.synchronize()
    group(2, "both", 1, 0, 0, 0, 2, 1, 0)
    group(1, "inlet", 1, 0, 0, 0, 0, 1, 0)
    group(1, "crack", 2, 0.1, 0.1, 0, 0.9, 0.9, 0)
    gmsh.model.mesh.setPeriodic(1, [3], [1], [1, 0, 0, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 0, 0, 1])
    save("careless", 2)


def shift(axis, dimension):
    """Make the side at 1 along an axis a copy of that at 0."""
    sides = []
    for end in (1, 0):
        box = [-1e-3] * 3 + [1.001] * 3
        box[axis], box[axis + 3] = end - 1e-3, end + 1e-3
        sides.append([tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dimension - 1)])
    matrix = [float(row == column or (row, column) == (axis, 3)) for row in range(4) for column in range(4)]
    gmsh.model.mesh.setPeriodic(dimension - 1, *sides, matrix)


with model(0.25):
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.synchronize()
    group(2, "all of it", 1, 0, 0, 0, 1, 1, 0)
    group(1, "left", 1, 0, 0, 0, 0, 1, 0)
    group(1, "sides", 2, 0, 0, 0, 1, 1, 0)  # Format 2.2 has the pairs of physical groups alone.
    shift(0, 2)
    shift(1, 2)
    save("torus-4.1-text", 2)
    save("torus-2.2-binary", 2, MshFileVersion=2.2, Binary=1)
with model(0.18):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    group(3, "all of it", 1, 0, 0, 0, 1, 1, 1)
    group(2, "floor", 1, 0, 0, 0, 1, 1, 0)
    shift(0, 3)
    shift(1, 3)
    save("channel", 3, Binary=1)
with model(0.2):  # a quarter of a ring, whose straight sides are joined by a rotation
    ring, _ = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 2, 2))])
    occ.synchronize()
    group(2, "ring", 1, 0, 0, 0, 2, 2, 0)
    group(1, "rim", 1, 0, 0, 0, 2, 2, 0)
    copy, master = (gmsh.model.getEntitiesInBoundingBox(-0.1, -0.1, -0.1, *top, 0.1, 1) for top in ((0.1, 3), (3, 0.1)))
    gmsh.model.mesh.setPeriodic(1, [copy[0][1]], [master[0][1]], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    save("sector", 2, MshFileVersion=2.2)
with model(0.1):  # the cross-section of a ball
    occ.intersect([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addRectangle(0, -1, 0, 1, 2))])
    occ.synchronize()
    group(2, "ball", 1, 0, -1, 0, 1, 1, 0)
    group(1, "rim", 1, 0, -1, 0, 1, 1, 0)
    group(1, "axis", 2, 0, -1, 0, 0, 1, 0)
    save("half-disc", 2, Binary=1)
