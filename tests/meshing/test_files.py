"""Mesh files of every format, written here from one small mesh."""

import meshio
import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as dmesh

from implicitflow import InputError
from implicitflow.meshing.description import describe
from implicitflow.meshing.files import read_domain
from implicitflow.meshing.subdivision import barycentric_split, refine
from implicitflow.parallel import world
from tests.meshing.measuring import boundary_size, saved, size
from tests.support import EXACT, NEWTONIAN, ROOT, channel

pytestmark = pytest.mark.ranks

# A 2 x 1 rectangle at z = 5, with one unused node. The second triangle turns the other way.
POINTS = np.array([[0, 0, 5], [1, 0, 5], [2, 0, 5], [0, 1, 5], [1, 1, 5], [2, 1, 5], [9, 9, 9]], dtype=float)
TRIANGLES = np.array([[0, 1, 4], [0, 3, 4], [1, 2, 5], [1, 5, 4]])
LINES = np.array([[0, 3], [2, 5], [1, 4]])
NAMES = {"inlet": [1, 1], "outlet": [2, 1], "screen": [3, 1], "first half": [4, 2], "second": [5, 2]}

GMSH_41 = """$MeshFormat\r\n4.1 0 8\r\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "inlet"\n1 9 "entrée"\n2 4 "inlet"\n$EndPhysicalNames
$Entities\n0 3 2 0
1 0 0 0 0 1 0 3 1 9 7 0\n2 2 0 0 2 1 0 1 2 0\n3 1 0 0 1 1 0 0 0
1 0 0 0 1 1 0 1 4 0\n2 1 0 0 2 1 0 0 0\n$EndEntities
$Nodes\n1 6 1 60\n2 1 0 6\n1\n2\n3\n4\n5\n60\n0 0 0\n1 0 0\n2 0 0\n0 1 0\n1 1 0\n2 1 0\n$EndNodes
$Elements\n5 6 1 6\n1 1 1 1\n1 1 4\n1 2 1 1\n2 3 60\n1 3 1 1\n3 2 5
2 1 3 1\n4 1 2 5 4\n2 2 2 2\n5 2 3 60\n6 2 60 5\n$EndElements
"""
ABAQUS = """*Heading
** a comment
*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1
*Element, type=cpe3, elset=second\n11, 2, 3, 6\n12, 2, 6, 5\n*Element, type=CAX4R\n7, 1, 2, 5, 4
*Elset, elset=quad\n7,\n*Elset, elset=first\nquad
*Nset, nset=inlet, generate\n1, 4, 3\n*Nset, nset=outlet\n3\n*Nset, nset=outlet\n6
"""
SU2 = """NDIME= 2\nNELEM= 3\n9 0 1 4 3\n5 1 2 5\n5 1 5 4
NPOIN= 6\n0 0\n1 0\n2 0\n0 1\n1 1\n2 1
NMARK= 3
MARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 0 3\nMARKER_TAG= 1\nMARKER_ELEMS= 1\n3 0 1
MARKER_TAG= outlet\nMARKER_ELEMS= 1\n3 2 5
"""


def tagged(key="gmsh:physical", points=POINTS):
    numbers = [np.array([1, 2, 3]), np.array([4, 4, 5, 5])]
    data = {key: numbers} | ({"gmsh:geometrical": numbers} if key == "gmsh:physical" else {})
    cells = [("line", LINES), ("triangle", TRIANGLES)]
    return meshio.Mesh(points, cells, cell_data=data, field_data={k: np.array(v) for k, v in NAMES.items()})


def dolfinx_xdmf(path):
    mesh = dmesh.create_rectangle(world(), [[0, 0], [2, 1]], [2, 1])
    mesh.topology.create_connectivity(1, 2)
    ends = dmesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(np.abs(x[0] - 1), 1))
    first = dmesh.locate_entities(mesh, 2, lambda x: x[0] < 1.1)
    with io.XDMFFile(world(), path, "w") as file:
        file.write_mesh(mesh)
        for dim, entities, values in ((1, ends, 1 + (dmesh.compute_midpoints(mesh, 1, ends)[:, 0] > 1)), (2, first, 4)):
            tags = dmesh.meshtags(mesh, dim, entities, (0 * entities + values).astype(np.int32))
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    return path


FILES = {
    "gmsh 2.2": (
        lambda d: saved(d / "m.msh", lambda p: tagged().write(p, "gmsh22", binary=False)),
        "inlet",
        2,
        "first half",
    ),
    "gmsh 2.2 binary": (lambda d: saved(d / "m.MSH", lambda p: tagged().write(p, "gmsh22")), "Inlet", "outlet", 4),
    "gmsh 4.1": (lambda d: saved(d / "m.msh", lambda p: p.write_text(GMSH_41, "cp1252")), ["entrée", 7], 2, "inlet"),
    "medit": (lambda d: saved(d / "m.mesh", tagged("medit:ref").write), 1, 2, 4),
    "abaqus": (lambda d: saved(d / "m.inp", lambda p: p.write_text(ABAQUS, "utf-16")), "inlet", "outlet", "first"),
    "su2": (lambda d: saved(d / "m.su2", lambda p: p.write_text(SU2)), "inlet", "outlet", None),
    "xdmf from meshio": (lambda d: saved(d / "m.xdmf", tagged().write), 1, 2, 4),
    "xdmf from dolfinx": (lambda d: dolfinx_xdmf(d / "m.xdmf"), 1, 2, 4),
}


@pytest.mark.parametrize("kind", FILES)
def test_groups_last_through_refinement_and_the_split(solve, folder, kind):
    make, inlet, outlet, region = FILES[kind]
    case = {
        "mesh": {"file": str(make(folder)), "refine": 1},
        "elements": "scott-vogelius",
        "fluid": NEWTONIAN,
        "boundaries": [
            {"at": inlet, "type": "pressure", "value": 24},
            {"at": outlet, "type": "pressure", "value": 0},
            {"at": "rest", "type": "no-slip"},
        ],
        "monitors": {"Q": {"flow_rate": outlet}, "moment": {"integral": f"x*region({region})" if region else "0.25"}},
    }
    result = solve(case)
    assert result.summary["cells"] == 16
    assert result.monitors == pytest.approx({"Q": 1, "moment": 0.5})


def test_the_description_lists_every_group(folder):
    text = describe(read_domain(FILES["gmsh 2.2"][0](folder), world()))
    for line in (
        "cells: 4 triangles",
        "x from 0 to 2",
        "inlet (1): 1",
        "in no group: 4",
        "screen: 1",
        "first half (4): 2",
    ):
        assert line in text


def test_a_cell_in_two_groups_counts_once(folder):
    twice = meshio.Mesh(
        POINTS, [("triangle", np.vstack([TRIANGLES, TRIANGLES[:1]]))], cell_data={"gmsh:physical": [[1, 1, 1, 1, 2]]}
    )
    text = describe(read_domain(saved(folder / "m.msh", lambda p: twice.write(p, "gmsh22")), world()))
    assert "cells: 4" in text
    assert "1: 4 cells\n  2: 1 cells" in text


@pytest.mark.parametrize(
    "sections", [{"refine": 0}, {"refine": 1, "elements": "scott-vogelius"}], ids=["as read", "split"]
)
def test_curved_cells_stay_curved(solve, sections):
    case = {
        "mesh": {"file": str(ROOT / "meshes/annulus.msh"), "refine": sections["refine"], "scale": 2},
        "fluid": NEWTONIAN,
        "exact": {"velocity": ["y", "x"]},
        "convection": False,
        "boundaries": EXACT,
        "monitors": {"area": {"integral": 1}, "rim": {"integral": 1, "over": {"where": "x^2 + y^2 > 9"}}},
    }
    result = solve(case, elements=sections.get("elements"))
    assert result.monitors == pytest.approx({"area": 12 * np.pi, "rim": 8 * np.pi}, rel=1e-6)
    assert result.summary["errors"]["velocity_l2"] < 1e-9


def test_refining_curved_tetrahedra_keeps_their_shape_and_names():
    def measures(domain):
        return [size(domain), boundary_size(domain, "inlet")]

    bend = read_domain(ROOT / "meshes/bend.msh", world())
    assert measures(bend) == pytest.approx([np.pi / 2 * (6 + 1.5 * np.pi), np.pi / 2], rel=1e-4)
    assert measures(barycentric_split(refine(bend))) == pytest.approx(measures(bend), rel=1e-12)


CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], dtype=float)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("m.msh", meshio.Mesh(CUBE, [("hexahedron", [range(8)])]), "hexahedra"),
        ("m.msh", meshio.Mesh(CUBE, [("triangle", [[0, 1, 2], [0, 1, 5]])]), "surface in 3D"),
        ("m.msh", meshio.Mesh(POINTS, [("triangle", [[0, 1, 4], [0, 1, 2]])]), "1 of its cells are degenerate"),
        ("m.msh", meshio.Mesh(POINTS, [("triangle", [[0, 1, 4], [0, 1, 1]])]), "degenerate"),
        ("m.msh", meshio.Mesh(POINTS, [("triangle", [[0, 1, 4], [1, 4, 2], [1, 4, 5], [0, 4, 3]])]), "overlap"),
        ("m.msh", meshio.Mesh(POINTS, [("line", LINES)]), "no triangles"),
        ("m.msh", GMSH_41[:-30], "cut off"),
        ("m.su2", SU2[:-40], "cut off"),
        ("m.inp", ABAQUS[:110], "cut off"),
        ("m.mesh", "MeshVersionFormatted 2\nDimension 2\nVertices\n3\n0 0 0\n", "cut off"),
        ("m.xdmf", "<Xdmf><Domain>", "cut off"),
        ("m.stl", "solid", "not a mesh format"),
    ],
)
def test_what_cannot_be_solved_is_refused(folder, name, content, words):
    saved(folder / name, lambda p: p.write_text(content) if isinstance(content, str) else content.write(p, "gmsh22"))
    with pytest.raises(InputError, match=words):
        read_domain(folder / name, world())


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ("screen", "lies inside the mesh"),
        ("inlte", "Did you mean 'inlet'"),
        ({"where": "x > 5"}, "no boundary facet passes"),
    ],
)
def test_a_boundary_that_is_not_there(solve, folder, at, words):
    case = {"mesh": {"file": str(FILES["gmsh 2.2"][0](folder))}, "fluid": NEWTONIAN}
    with pytest.raises(InputError, match=words):
        solve(case, boundaries=[{"at": at, "type": "no-slip"}, {"at": "rest", "type": "slip"}])


@pytest.mark.parametrize("kind", ["quad8", "quad9"])
def test_straight_second_order_quadrilaterals_give_poiseuille_flow_exactly(solve, folder, kind):
    """They are trapezoids, whose centres lie off their diagonals."""
    corners = np.array([[[0, 0], [0.3, 0], [0.7, 1], [0, 1]], [[0.3, 0], [1, 0], [1, 1], [0.7, 1]]])
    nodes = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2, corners.mean(axis=1, keepdims=True)])
    points, cells = np.unique(nodes[:, : int(kind[-1])].reshape(-1, 2), axis=0, return_inverse=True)
    path = saved(folder / "m.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), {kind: cells.reshape(2, -1)}).write)
    case = channel() | {"mesh": {"file": str(path)}, "monitors": {"Q": {"flow_rate": {"where": "x == 1"}}}}
    case["boundaries"][0]["at"], case["boundaries"][1]["at"] = {"where": "x == 0"}, {"where": "x == 1"}
    assert solve(case).monitors["Q"] == pytest.approx(1 / 3, rel=1e-9)
