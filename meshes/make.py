"""Makes the meshes in this folder: `pip install gmsh`, then `python meshes/make.py`.

All have curved cells of second order. Solving does not need Gmsh.
"""

import itertools
from collections.abc import Callable
from pathlib import Path

import gmsh
import numpy as np

occ = gmsh.model.occ

type Test = Callable[[np.ndarray, np.ndarray], bool]
"""Takes the lowest and the highest corner of a boundary piece."""


def on(axis: int, value: float) -> Test:
    return lambda low, high: bool(np.allclose([low[axis], high[axis]], value, atol=1e-5))


def save(name: str, dim: int, size: Callable[[float, float, float], float], **boundaries: Test) -> None:
    """Each boundary piece goes to the first group whose test it passes."""
    occ.synchronize()
    pieces = {
        tag: np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3)) for _, tag in gmsh.model.getEntities(dim - 1)
    }
    for group, test in boundaries.items():
        tags = [tag for tag, box in pieces.items() if test(*box)]
        gmsh.model.addPhysicalGroup(dim - 1, tags, name=group)
        pieces = {tag: box for tag, box in pieces.items() if tag not in tags}
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="fluid")
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, default: size(x, y, z))
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(2)
    if dim == 3:
        gmsh.model.mesh.optimize("HighOrder")
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
    gmsh.clear()


def other(low: np.ndarray, high: np.ndarray) -> bool:
    return True


def cylinder() -> None:
    """The channel of Schäfer and Turek's benchmark."""
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2.2, 0.41))], [(2, occ.addDisk(0.2, 0.2, 0, 0.05, 0.05))])
    groups = {
        "inlet": on(0, 0),
        "outlet": on(0, 2.2),
        "walls": lambda low, high: high[0] - low[0] > 1,
        "cylinder": other,
    }
    save("cylinder", 2, lambda x, y, z: min(0.06, 0.006 + 0.14 * (np.hypot(x - 0.2, y - 0.2) - 0.05)), **groups)


def sphere() -> None:
    """A unit sphere in a tube of radius 5, as a half plane."""
    occ.cut([(2, occ.addRectangle(-12, 0, 0, 24, 5))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    groups = {"inlet": on(0, -12), "outlet": on(0, 12), "axis": on(1, 0), "tube": on(1, 5), "sphere": other}
    save("sphere", 2, lambda x, y, z: min(0.8, 0.04 + 0.09 * (np.hypot(x, y) - 1)), **groups)


def die() -> None:
    """In millimetres: a barrel of radius 8 and a land of radius 2 and length 16, as a half plane."""
    corners = [occ.addPoint(x, y, 0) for x, y in ((-20, 0), (16, 0), (16, 2), (0, 2), (0, 8), (-20, 8))]
    lines = [occ.addLine(corners[index - 1], corner) for index, corner in enumerate(corners)]
    occ.addPlaneSurface([occ.addCurveLoop(lines)])
    groups = {"inlet": on(0, -20), "outlet": on(0, 16), "axis": on(1, 0), "land": on(1, 2), "barrel": other}
    save("die", 2, lambda x, y, z: min(0.25 if x > 0 else 0.6, 0.04 + 0.1 * np.hypot(x, y - 2)), **groups)


def annulus() -> None:
    """The gap between cylinders of radius 1 and 2."""
    occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    save("annulus", 2, lambda x, y, z: 0.08 * np.hypot(x, y), inner=lambda low, high: high[0] < 1.5, outer=other)


def bend() -> None:
    """Half of a pipe of radius 1 that turns through a right angle, cut at its plane of symmetry z = 0."""
    turn = occ.addTorus(0, 0, 0, 3, 1, angle=np.pi / 2)
    legs = [(3, occ.addCylinder(3, 0, 0, 0, -3, 0, 1)), (3, occ.addCylinder(0, 3, 0, -3, 0, 0, 1))]
    pipe = occ.fuse([(3, turn)], legs)[0]
    occ.intersect(pipe, [(3, occ.addBox(-5, -5, 0, 10, 10, 2))])
    save("bend", 3, lambda x, y, z: 0.36, inlet=on(1, -3), outlet=on(0, -3), middle=on(2, 0), wall=other)


def stenosis() -> None:
    """In millimetres: an artery of radius 1.5 that a cosine bump of length 6 narrows by 40%, as a half plane."""
    bump = [occ.addPoint(x, 1.5 - 0.3 * (1 + np.cos(np.pi * x / 3)), 0) for x in np.linspace(3, -3, 41)]
    corners = [bump[-1], *(occ.addPoint(x, y, 0) for x, y in ((-9, 1.5), (-9, 0), (30, 0), (30, 1.5))), bump[0]]
    lines = [occ.addLine(start, end) for start, end in itertools.pairwise(corners)]
    occ.addPlaneSurface([occ.addCurveLoop([*lines, occ.addSpline(bump)])])
    occ.remove([(0, point) for point in bump[1:-1]])
    groups = {
        "inlet": on(0, -9),
        "outlet": on(0, 30),
        "axis": on(1, 0),
        "stenosis": lambda low, high: low[1] < 1,
        "wall": other,
    }

    def size(x: float, y: float, z: float) -> float:
        at_throat = 0.16 + 0.025 * abs(x) + 0.1 * max(0.9 - y, 0)
        at_inlet = 0.2 + 0.1 * (x + 9)
        return min(0.5, at_throat, at_inlet)

    save("stenosis", 2, size, **groups)


def cone() -> None:
    """In millimetres: the gap between a plate at x = 0 and a cone of 4 degrees, out to a spherical rim of radius 25."""
    angle = np.radians(4)
    apex, on_plate, on_cone = (
        occ.addPoint(x, y, 0) for x, y in ((0, 0), (0, 25), (25 * np.sin(angle), 25 * np.cos(angle)))
    )
    lines = [occ.addLine(apex, on_plate), occ.addCircleArc(on_plate, apex, on_cone), occ.addLine(on_cone, apex)]
    occ.addPlaneSurface([occ.addCurveLoop(lines)])
    groups = {"plate": on(0, 0), "rim": lambda low, high: low[1] > 20, "cone": other}
    save("cone", 2, lambda x, y, z: min(0.3, 0.06 + 0.015 * y, 0.1 + 0.1 * (25 - y)), **groups)


if __name__ == "__main__":
    gmsh.initialize()
    for option, value in {"General.Terminal": 0, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Binary": 1}.items():
        gmsh.option.setNumber(option, value)
    for make in (cylinder, sphere, die, annulus, bend, stenosis, cone):
        make()
