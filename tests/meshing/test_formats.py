"""Files from the programs that users have, and the dialects of each format."""

import struct
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.io import netcdf_file

from implicitflow import InputError
from implicitflow.meshing.files import read_domain
from implicitflow.meshing.formats import read_whole
from implicitflow.meshing.simplices import to_simplices
from implicitflow.parallel import world
from tests.meshing.measuring import boundary_size, boundary_sizes, read, saved, size

pytestmark = pytest.mark.ranks

SAMPLES = sorted(
    path for path in (Path(__file__).parent / "files").iterdir() if path.is_file() and path.suffix != ".py"
)
POINTS = np.array([[0, 0], [2, 0], [2, 1], [0, 1]], dtype=float)
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
MEDIT = "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\nTriangles\n2\n1 2 3 1\n1 3 4 1\n"


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_quarter_circle_from_each_writer(path):
    domain = read_domain(path, world())
    rim, floor = ("11", "12") if path.suffix in (".mesh", ".vtk", ".vtu") else ("rim", "floor")
    # Straight cells would be 3% off or more.
    assert [size(domain), boundary_size(domain, rim)] == pytest.approx([np.pi / 4, np.pi / 2], rel=2e-3)
    assert boundary_size(domain, floor) == pytest.approx(1)
    if path.suffix != ".su2":
        assert size(domain, str(domain.regions[-1])) == pytest.approx(size(domain))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_file_that_is_cut_off_is_called_so(folder, path):
    raw = path.read_bytes()
    # Abaqus has no counts, so only a cut within an element shows.
    end = raw.index(b"\n", raw.rindex(b"*ELEMENT")) + 8 if path.suffix == ".inp" else len(raw) // 2
    with pytest.raises(InputError, match="damaged or cut off"):
        read(folder / path.name, raw[:end])


@pytest.mark.parametrize("name", ["triangles-4.1.msh", "tetrahedra-2.2.msh"])
def test_cells_keep_the_order_of_the_file(name):
    path = SAMPLES[0].with_name(name)
    expected, found = meshio.read(path), to_simplices(read_whole(path))
    corners = expected.cells[-1].data[:, : found.dim + 1]
    np.testing.assert_array_equal(found.points[found.cells[:, : found.dim + 1]], expected.points[corners])


def test_su2_cells_are_ordered_by_type(folder):
    text = "NDIME= 2\nNELEM= 2\n9 0 1 2 3\n5 1 4 2\nNPOIN= 5\n0 0\n1 0\n1 1\n0 1\n2 0\nNMARK= 0\n"
    cells = to_simplices(read_whole(saved(folder / "m.su2", text))).cells
    assert cells.tolist() == [[1, 4, 2], [0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("m.meshb", {}),
        ("m.vtu", {"compression": "lzma"}),
        ("m.vtk", {}),
        ("m.xdmf", {"data_format": "XML"}),
        ("m.xdmf", {"data_format": "Binary"}),
    ],
)
def test_mixed_cells_from_meshio(folder, name, options):
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [3, 0, 0]], dtype=float)
    cells = [("line", [[0, 1], [0, 3]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    mesh = meshio.Mesh(points, cells, cell_data={"medit:ref": [[1, 2], [3], [4]]})
    domain = read(folder / name, lambda path: mesh.write(path, **options))
    assert boundary_sizes(domain) == pytest.approx({"1": 2, "2": 1})
    assert [size(domain, "3"), size(domain, "4")] == pytest.approx([2, 0.5])


def test_gmsh_4_0_binary_from_meshio(folder):
    cells = [("line", [[0, 1]]), ("triangle", TRIANGLES)]
    mesh = meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), cells, cell_data={"gmsh:physical": [[7], [1, 1]]})
    assert boundary_sizes(read(folder / "m.msh", lambda path: meshio.gmsh.write(path, mesh, "4.0"))) == pytest.approx(
        {"7": 2}
    )


def test_medit_with_further_sections_and_no_end(folder):
    more = (
        'Edges 1 1 2 5 # floor\nRequiredEdges\n1\n1\nSubDomainFromGeom\n1\n2 1 1 0\nGeometry\n"a.gmsh"\nHexahedra\n0\n'
    )
    domain = read(folder / "m.mesh", MEDIT + more)
    assert (size(domain), boundary_sizes(domain)) == (pytest.approx(2), pytest.approx({"5": 2}))


def test_medit_with_its_own_order_of_nodes(folder):
    """A parabola of height 0.3 on a side of length 1 adds 0.2 to the area."""
    text = (
        "MeshVersionFormatted 2\nDimension 2\nVertices 6\n0 0 0\n1 0 0\n0 1 0\n.5 -.3 0\n.5 .5 0\n0 .5 0\n"
        "TrianglesP2Ordering 6\n2 0 0\n1 1 0\n0 2 0\n1 0 1\n0 1 1\n0 0 2\nTrianglesP2 1\n1 4 2 6 5 3 0\nEnd"
    )
    assert size(read(folder / "m.mesh", text)) == pytest.approx(0.7)


def test_binary_medit_skips_the_sections_that_it_does_not_know(folder):
    raw = struct.pack(">2i", 1, 2)
    vertices = b"".join(struct.pack(">2di", *point, 0) for point in POINTS)
    triangles = np.column_stack([TRIANGLES + 1, [1, 1]]).astype(">i4").tobytes()
    for code, count, rows in ((3, 2, b""), (4, 4, vertices), (62, 1, b"any solution"), (6, 2, triangles)):
        raw += struct.pack(">3i", code, len(raw) + 12 + len(rows), count) + rows
    assert size(read(folder / "m.meshb", raw)) == pytest.approx(2)


@pytest.mark.parametrize("encoding", ["ASCII", "HDF5"])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_tagged_xdmf_from_dolfinx(folder, cell, encoding):
    def write(path):
        mesh = dmesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1 / 3]], [4, 2], getattr(dmesh.CellType, cell))
        mesh.topology.create_connectivity(1, 2)
        with io.XDMFFile(mesh.comm, path, "w", getattr(io.XDMFFile.Encoding, encoding)) as file:
            file.write_mesh(mesh)
            for dim, test in ((1, lambda x: x[0] == 0), (2, lambda x: x[0] <= 0.5)):
                entities = dmesh.locate_entities(mesh, dim, test)
                tags = dmesh.meshtags(mesh, dim, entities, np.full_like(entities, dim))
                tags.name = f"tags{dim}"
                file.write_meshtags(tags, mesh.geometry)

    domain = read(folder / "m.xdmf", write)
    assert [size(domain), size(domain, "2"), boundary_size(domain, "1")] == pytest.approx([2 / 3, 1 / 6, 1 / 3], 1e-12)


def xdmf(geometry, topology='<DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem>', more=""):
    topology = f'<Topology TopologyType="Triangle" {more}>{topology}</Topology>'
    return f'<Xdmf Version="2.0"><Domain><Grid>{topology}{geometry}</Grid></Domain></Xdmf>'


@pytest.mark.parametrize("layout", ["X_Y", "X_Y_Z"])
def test_xdmf_with_an_array_for_each_coordinate(folder, layout):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update({"X": POINTS[:, 0], "Y": POINTS[:, 1], "Z": np.zeros(4), "cells": TRIANGLES.ravel() + 1})

    def item(name):
        return f'<DataItem Format="HDF">m.h5:/{name}</DataItem>'

    saved(folder / "m.h5", write)
    geometry = f'<Geometry GeometryType="{layout}">{"".join(map(item, layout.split("_")))}</Geometry>'
    domain = read(folder / "m.xdmf", xdmf(geometry, item("cells"), 'BaseOffset="1"'))
    assert (size(domain), domain.bounds.tolist()) == (pytest.approx(2), [[0, 0], [2, 1]])


def test_med_with_overlapping_groups_and_a_node_group(folder):
    cells = [("line", [[0, 1], [1, 2]]), ("triangle", TRIANGLES)]
    mesh = meshio.Mesh(POINTS, cells, {"point_tags": [1, 0, 0, 1]}, {"cell_tags": [[-1, -2], [0, -3]]})
    mesh.cell_tags, mesh.point_tags = {-1: ["floor", "walls"], -2: ["walls"], -3: ["upper"]}, {1: ["inlet"]}
    domain = read(folder / "m.med", mesh.write)
    assert boundary_sizes(domain) == pytest.approx({"floor": 2, "walls": 3, "inlet": 1})
    assert size(domain, "upper") == pytest.approx(1)


@pytest.mark.parametrize(
    ("element_type", "space_dim", "sides", "length"),
    [
        ("TRI3", 2, [1, 2], 4),
        ("TRI3", 3, [1, 2], 4),  # As libMesh counts them.
        ("TRI3", 3, [3, 4], 4),  # As Cubit does.
        ("TRI3", 3, [3], 2),
        ("TRISHELL3", 3, [4, 5], 2),
    ],
)
def test_exodus_side_sets_and_node_sets(folder, element_type, space_dim, sides, length):
    arrays = {
        "coord": np.pad(POINTS, ((0, 0), (0, space_dim - 2))).T,
        "connect1": TRIANGLES[:1] + 1,
        "connect2": TRIANGLES[1:] + 1,
        "eb_prop1": [10, 20],
        "elem_ss1": [1, 2][: len(sides)],
        "side_ss1": sides,
        "ss_prop1": [5],
        "node_ns1": [1, 4],
        "node_ns2": [2, 3],
        "ns_prop1": [5, 6],
    }

    def write(path):
        with netcdf_file(path, "w") as file:
            for name, values in arrays.items():
                axes = [f"{name}_{axis}" for axis in range(np.ndim(values))]
                for axis, count in zip(axes, np.shape(values), strict=True):
                    file.createDimension(axis, count)
                variable = file.createVariable(name, "d" if name == "coord" else "i", axes)
                variable[:], variable.elem_type = values, element_type

    domain = read(folder / "m.exo", write)
    assert boundary_sizes(domain) == pytest.approx({"5": length, "nodeset_5": 1, "6": 1})
    assert size(domain, "20") == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("m.msh", "$NOD\n0\n$ENDNOD\n", "format 1"),
        ("m.msh", '(0 "grid")\n(2 2)\n', "Fluent"),
        ("m.msh", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("m.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("m.mesh", MEDIT + "TrianglesP3\n1\n1 2 3 4 1 2 3 4 1 2 0\n", "TrianglesP3"),
        ("m.mesh", MEDIT + "Quadrangles\n1\n1 2 3 4 0\nEND\n", "Quadrangles"),
        ("m.xdmf", xdmf('<Geometry GeometryType="VXVY"><DataItem>0 1</DataItem></Geometry>'), "VXVY"),
        ("m.xdmf", xdmf('<Geometry><DataItem ItemType="HyperSlab"/></Geometry>'), "hyperslab"),
        ("m.vtu", '<VTKFile type="PolyData"/>', "PolyData"),
        ("m.vtu", "<VTKFile><UnstructuredGrid><Piece/><Piece/></UnstructuredGrid></VTKFile>", "pieces"),
        ("m.su2", "NZONE= 2\n" + "NDIME= 2\nNELEM= 0\n" * 2, "zones"),
        ("m.exo", b"CDF\5" + bytes(60), "CDF-5"),
        ("m.med", "some text", "not an HDF5 file"),
    ],
)
def test_a_sound_file_is_never_called_damaged(folder, name, content, reason):
    with pytest.raises(InputError, match=f"not supported, because .*{reason}") as caught:
        read(folder / name, content)
    assert "damaged" not in str(caught.value)
