"""XDMF meshes, as DOLFINx, DOLFIN, meshio and ParaView write them.

Whole-number cell attributes are groups: on the mesh's own grid, or on further grids of cells or facets that
share its points. Triangles or tetrahedra in HDF5 are read in parallel, each rank taking a slice of every array.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, SIMPLICES, Block, Contents, MeshFile
from implicitflow.meshing.faults import damaged, unsupported, unsupported_cells
from implicitflow.meshing.formats.arrays import is_whole, likely_group_arrays, numbered_groups, runs, whole
from implicitflow.meshing.formats.xdmf_items import DataItem, Document, attribute

_TOPOLOGIES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge_3": "line3",
    "triangle": "triangle",
    "triangle_6": "triangle6",
    "tri_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_8": "quad8",
    "quad_8": "quad8",
    "quadrilateral_9": "quad9",
    "quad_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "tet_10": "tetra10",
}
_MIXED = {4: "triangle", 5: "quad", 6: "tetra", 34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8", 38: "tetra10"}
_MIXED_WITH_SIZE = {(1, 1): "vertex", (2, 2): "line", (3, 3): "triangle", (3, 4): "quad"}
"""In a mixed topology, the codes of a polyvertex, a polyline and a polygon are followed by the number of nodes."""

_OTHER_MIXED = {7: "pyramids", 8: "prisms", 9: "hexahedra"}


class _Grid:
    def __init__(self, document: Document, element: Element, topology: Element) -> None:
        self.document, self.element, self.topology = document, element, topology
        self.geometry = document.child(element, "Geometry")
        self.topology_type = attribute(topology, "TopologyType", "Type")
        self.cell_type = _TOPOLOGIES.get(self.topology_type)

    @property
    def dim(self) -> int:
        """Cells that are mixed or unknown count as the highest, so that they are never passed over."""
        return CELL_TYPES[self.cell_type].dim if self.cell_type else 3

    @property
    def coordinates(self) -> list[DataItem]:
        return [] if self.geometry is None else self.document.items(self.geometry)

    def points(self, rank: int = 0, ranks: int = 1) -> np.ndarray:
        if self.geometry is None:
            return np.empty((0, 3))
        layout, items = attribute(self.geometry, "GeometryType", "Type", default="xyz"), self.coordinates
        if layout in ("xy", "xyz") and len(items) == 1:
            # Some writers call two columns XYZ, so the array's own shape comes first.
            columns = items[0].shape[-1] if items[0].shape[1:] in ((2,), (3,)) else len(layout)
            return items[0].rows(columns, rank, ranks).astype(float)
        if layout in ("x_y", "x_y_z") and len(items) == len(layout.split("_")):
            if len({item.size for item in items}) > 1:
                raise damaged("its lists of coordinates differ in length")
            return np.hstack([item.rows(1, rank, ranks) for item in items]).astype(float)
        raise unsupported(f"its geometry is of the type {layout.upper()}, in {len(items)} arrays")

    def has_points_of(self, other: "_Grid") -> bool:
        if self.geometry is None or [i.text for i in self.coordinates] == [i.text for i in other.coordinates]:
            return True
        sizes = [[item.size for item in grid.coordinates] for grid in (self, other)]
        return sizes[0] == sizes[1] and np.array_equal(self.points(), other.points())

    def cells(self, rank: int = 0, ranks: int = 1) -> list[Block]:
        if self.cell_type is None and self.topology_type != "mixed":
            if "mesh" in self.topology_type:
                raise unsupported("it holds a structured grid; export it as an unstructured one")
            is_hexahedral = self.topology_type.startswith("hex")
            raise unsupported_cells("hexahedra" if is_hexahedral else f"cells of the type '{self.topology_type}'")
        if "Order" in self.topology.attrib:
            raise unsupported("its topology has an Order of its own")
        item = self.document.items(self.topology)[0]
        if self.cell_type is None:
            blocks = _mixed_blocks(whole(item.rows(1).ravel(), "the topology"))
        else:
            width = CELL_TYPES[self.cell_type].nodes
            if (given := int(self.topology.get("NodesPerElement") or width)) != width:
                raise unsupported_cells(f"cells of the type '{self.topology_type}' with {given} nodes")
            blocks = [Block(self.cell_type, whole(item.rows(width, rank, ranks), "the topology"))]
        for block in blocks:
            block.nodes -= int(attribute(self.topology, "BaseOffset", "Offset", default="0"))
        return blocks

    def tags(self, mesh_dim: int) -> DataItem | None:
        """The attribute that holds group numbers. On cells, an array of reals is taken for a field instead."""
        found = [item for item in self.element.findall("Attribute") if attribute(item, "Center") == "cell"]
        found = [found[place] for place in likely_group_arrays([item.get("Name", "") for item in found])]
        # An attribute with several arrays is one of DOLFIN's finite element functions.
        items = [self.document.items(each)[0] for each in found if len(each.findall("DataItem")) == 1]
        scalars = [item for item in items if item.size == item.shape[0]]
        usable = [item for item in scalars if item.holds_integers]
        if not usable and self.dim < mesh_dim:
            usable = [item for item in scalars if all(map(is_whole, item.slabs()))]
        return usable[0] if usable else None

    def tagged_cells(self, mesh_dim: int, rank: int = 0, ranks: int = 1) -> list[Block]:
        blocks = self.cells(rank, ranks)
        if (tags := self.tags(mesh_dim)) is not None:
            ends = np.cumsum([len(block.nodes) for block in blocks])
            if self.cell_type:
                count = self.document.items(self.topology)[0].size // CELL_TYPES[self.cell_type].nodes
            else:
                count = ends.max(initial=0)
            if tags.size != count:
                raise damaged("an attribute does not have one value for each cell")
            names = _names(self.document)
            for block, numbers in zip(blocks, np.split(tags.rows(1, rank, ranks).ravel(), ends[:-1]), strict=False):
                block.groups = numbered_groups(numbers, block.dim, names, no_group=None)
        return blocks


def read(path: Path) -> MeshFile:
    main, others = _grids(path)
    points = main.points()
    # A file may hold facets alone: lines, or triangles that are not in one plane of constant z.
    is_flat = len(points) > 0 and (points[:, 2:] == points[0, 2:]).all()
    mesh_dim = 2 if main.dim == 1 or (main.dim == 2 and is_flat) else 3
    mesh = MeshFile(points, main.tagged_cells(mesh_dim))
    mesh.is_single_precision = any(item.format == "xml" and item.precision == 4 for item in main.coordinates)
    for grid in others:
        if grid.tags(mesh_dim) is not None:
            mesh.blocks += grid.tagged_cells(mesh_dim)
    return mesh


def read_share(path: Path, rank: int, ranks: int) -> Contents | None:
    """None unless the mesh is of triangles or tetrahedra in HDF5."""
    main, others = _grids(path)
    items = [*main.document.items(main.topology), *main.coordinates]
    if main.cell_type not in SIMPLICES or not main.coordinates or any(item.format != "hdf" for item in items):
        return None
    tagged = [grid for grid in others if grid.tags(main.dim) is not None]
    if any(grid.cell_type is None or grid.cell_type.startswith("quad") for grid in tagged):
        return None
    blocks = [block for grid in [main, *tagged] for block in grid.tagged_cells(main.dim, rank, ranks)]
    contents = Contents(main.points(rank, ranks), blocks[0].nodes[:, SIMPLICES[blocks[0].type]], main.dim)
    for block in (block for block in blocks if block.dim >= main.dim - 1):
        tags = contents.regions if block.dim == main.dim else contents.facets
        for name, rows in block.groups.items():
            tags.add(name, block.nodes[rows, : block.dim + 1])
    return contents


def linked_data(path: Path) -> Iterator[bytes]:
    """The arrays themselves, since an HDF5 file also records when it was written."""
    main, others = _grids(path)
    items = list(main.coordinates)
    for grid in [main, *others]:
        tags = grid.tags(mesh_dim=grid.dim + 1)
        items += [*grid.document.items(grid.topology), *([tags] if tags else [])]
    for item in items:
        if item.format != "xml":
            yield from (slab.tobytes() for slab in item.slabs())


def _grids(path: Path) -> tuple[_Grid, list[_Grid]]:
    """The mesh, which is the first grid of the highest dimension, and the other grids on its points."""
    document = Document(path)
    grids = [grid for domain in document.root.findall("Domain") for grid in _walk(document, domain)]
    if not grids:
        raise unsupported("it has no Grid with a Topology")
    main = max(grids, key=lambda grid: (bool(grid.coordinates), grid.dim))
    return main, [grid for grid in grids if grid is not main and grid.has_points_of(main)]


def _walk(document: Document, parent: Element) -> Iterator[_Grid]:
    """Of a series in time, only the first step."""
    children = parent.findall("Grid")
    if attribute(parent, "CollectionType") == "temporal":
        children = children[:1]
    grids: list[_Grid] = []
    for element in children:
        topology = document.child(element, "Topology")
        grids += _walk(document, element) if topology is None else [_Grid(document, element, topology)]
    if parent.tag == "Grid" and len(grids) > 1:
        dim = max(grid.dim for grid in grids)
        if sum(grid.dim == dim for grid in grids) > 1:
            raise unsupported("its mesh is a collection of several grids; merge them into one")
    yield from grids


def _mixed_type(record: np.ndarray) -> tuple[str, int]:
    """The type of the cell that starts here, and the number of values before its nodes."""
    code = int(record[0])
    if code in _MIXED:
        return _MIXED[code], 1
    if code <= 3 and (code, int(record[1])) in _MIXED_WITH_SIZE:
        return _MIXED_WITH_SIZE[code, int(record[1])], 2
    raise unsupported_cells(_OTHER_MIXED.get(code, f"cells of XDMF's type {code}"))


def _mixed_blocks(values: np.ndarray) -> list[Block]:
    def layout(record: np.ndarray) -> tuple[int, list[int]]:
        kind, header = _mixed_type(record)
        return header + CELL_TYPES[kind].nodes, list(range(header))

    blocks = []
    for rows in runs(values, layout, "the topology"):
        kind, header = _mixed_type(rows[0])
        blocks.append(Block(kind, rows[:, header:]))
    return blocks


def _names(document: Document) -> dict[tuple[int, int], str]:
    """The names that meshio keeps beside the numbers, if any."""
    names = {}
    for information in document.root.iter("Information"):
        if "<map" in (information.text or ""):
            for entry in ElementTree.fromstring(information.text or "").iter("map"):
                names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
    return names
