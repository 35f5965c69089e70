"""What a mesh file holds, brought down to triangles or tetrahedra."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.text import fold


class CellType(NamedTuple):
    dim: int
    nodes: int


CELL_TYPES = {
    "vertex": CellType(0, 1),
    "line": CellType(1, 2),
    "line3": CellType(1, 3),
    "triangle": CellType(2, 3),
    "triangle6": CellType(2, 6),
    "quad": CellType(2, 4),
    "quad8": CellType(2, 8),
    "quad9": CellType(2, 9),
    "tetra": CellType(3, 4),
    "tetra10": CellType(3, 10),
}
"""The cells that can be read, under meshio's names. Every reader gives their nodes in the order of VTK."""

SIMPLICES = {
    "triangle": [0, 1, 2],
    "triangle6": [0, 1, 2, 4, 5, 3],
    "tetra": [0, 1, 2, 3],
    "tetra10": [0, 1, 2, 3, 9, 8, 5, 7, 6, 4],
}
"""For each simplex, its nodes in the order of Basix."""

_EDGES = {2: [[1, 2], [0, 2], [0, 1]], 3: [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]}
"""The ends of a simplex's edges, in the order of Basix."""

_HALVES = np.array([[[0, 1, 2, 5, 8, 4], [0, 2, 3, 6, 7, 8]], [[0, 1, 3, 8, 7, 4], [1, 2, 3, 6, 8, 5]]])
"""A quadrilateral's two triangles, for each diagonal."""


class Name(NamedTuple):
    text: str | None
    number: int | None


@dataclass
class Tags:
    """Groups of entities, each entity given by its sorted vertices. Any rank may hold any part."""

    groups: dict[Name, list[np.ndarray]] = field(default_factory=dict)

    def add(self, name: Name, vertices: np.ndarray) -> None:
        self.groups.setdefault(name, []).append(np.sort(vertices, axis=1).astype(np.int64))


@dataclass
class Contents:
    """This rank's rows of the points and the cells. Nodes are numbered through the ranks."""

    points: np.ndarray
    cells: np.ndarray
    dim: int
    regions: Tags = field(default_factory=Tags)
    facets: Tags = field(default_factory=Tags)


@dataclass
class Block:
    """Entities of one type, with the rows of each group that has some."""

    type: str
    nodes: np.ndarray
    groups: dict[Name, np.ndarray] = field(default_factory=dict)
    only_outer: bool = False
    """Whether these are facets of which only those on the boundary are meant."""

    @property
    def dim(self) -> int:
        return CELL_TYPES[self.type].dim


@dataclass
class MeshFile:
    """All that a file holds. Nodes are given by their rows in `points`."""

    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[Name, np.ndarray] = field(default_factory=dict)
    is_single_precision: bool = False
    """Whether the file declares fewer digits than it may hold. Diagonals are chosen by the declared ones."""


def to_simplices(file: MeshFile) -> Contents:
    """From a whole mesh. A set of nodes stands for the boundary facets that it covers."""
    blocks = [block for block in file.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise unsupported(
            "it has no triangles, quadrilaterals or tetrahedra. If it is from Gmsh, put the surface or volume in a "
            "physical group; if it holds only boundary groups, give it as mesh.facets beside the file of cells"
        )
    if not len(file.points):
        raise unsupported("it has no points of its own")
    if any(not 0 <= block.nodes.min() <= block.nodes.max() < len(file.points) for block in blocks):
        raise damaged("a cell refers to a node that the file lacks")
    contents, parts = Contents(np.asarray(file.points, dtype=float), np.empty(0), dim), []
    for block in (block for block in blocks if block.dim == dim):
        pieces = _split(contents, block, file.is_single_precision)
        parts.append(pieces.reshape(-1, pieces.shape[2]))
        for name, rows in block.groups.items():
            contents.regions.add(name, pieces[rows, :, : dim + 1].reshape(-1, dim + 1))
    if len({part.shape[1] for part in parts}) > 1:
        raise unsupported("it mixes first-order and second-order cells")
    # Gmsh 2.2 repeats a cell for each group that it is in.
    cells = np.concatenate(parts).astype(np.int64)
    contents.cells = cells[np.sort(np.unique(row_ids(np.sort(cells[:, : dim + 1], axis=1)), return_index=True)[1])]
    outer = _outer_facets(contents)
    for block in (block for block in blocks if block.dim == dim - 1):
        for name, rows in block.groups.items():
            facets = np.sort(block.nodes[rows, :dim], axis=1)
            if block.only_outer:
                ids = row_ids(np.vstack([facets, outer[:, :dim]]))
                facets = facets[np.isin(ids[: len(facets)], ids[len(facets) :])]
            if len(facets):
                contents.facets.add(name, facets)
    _add_node_sets(contents, outer, file.node_sets)
    _straighten(contents)
    return contents


def row_ids(rows: np.ndarray) -> np.ndarray:
    """Equal rows get equal numbers."""
    order, ids = np.lexsort(rows.T), np.empty(len(rows), dtype=np.int64)
    ids[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return ids


def _split(contents: Contents, block: Block, is_single_precision: bool) -> np.ndarray:
    """Nodes by original cell, piece and node."""
    if block.type in SIMPLICES:
        return block.nodes[:, None, SIMPLICES[block.type]]
    nodes, x = block.nodes, contents.points
    # Take the shorter diagonal, unless the quadrilateral is not convex and that one lies outside.
    corners = x[nodes[:, :4]].astype(np.float32 if is_single_precision else float).astype(float)
    triangles = np.pad(corners, ((0, 0), (0, 0), (0, 3 - x.shape[1])))[:, _HALVES[..., :3]]
    areas = np.cross(triangles[..., 1, :] - triangles[..., 0, :], triangles[..., 2, :] - triangles[..., 0, :])
    inside = (areas[:, :, 0] * areas[:, :, 1]).sum(axis=-1) > 0
    lengths = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2) * [1, 1 + 1e-9]
    diagonals = np.where(inside, lengths, np.inf).argmin(axis=1)
    if block.type != "quad":
        # The quadrilateral's centre lies off its diagonals. A diagonal that bent through it would cost accuracy, so it
        # bulges only as much as the sides do, which keeps a thin curved cell from folding.
        ends = x[np.take_along_axis(nodes, np.column_stack([diagonals, diagonals + 2]), axis=1)]
        middles = ends.mean(axis=1) + (x[nodes[:, 4:8]] - x[nodes[:, :4]]).sum(axis=1) / 2
        nodes = np.column_stack([nodes[:, :8], len(x) + np.arange(len(nodes))])
        contents.points = np.vstack([x, middles])
    halves = _HALVES[diagonals, :, : 3 if block.type == "quad" else 6]
    return np.take_along_axis(nodes[:, None], halves, axis=2)


def _add_node_sets(contents: Contents, outer: np.ndarray, node_sets: dict[Name, np.ndarray]) -> None:
    """A group of facets comes before a set of nodes with the same name."""
    dim, taken = contents.dim, {fold(name.text) for name in contents.facets.groups if name.text}
    for name, nodes in node_sets.items():
        if name.text and fold(name.text) in taken:
            continue
        is_member = np.isin(outer, nodes)
        # Middle nodes, if the set has any, tell a facet that is meant from one that only joins two that are.
        covered = (is_member if is_member[:, dim:].any() else is_member[:, :dim]).all(axis=1)
        if covered.any():
            contents.facets.add(name, outer[covered, :dim])


def _outer_facets(contents: Contents) -> np.ndarray:
    """For each boundary facet its sorted vertices, and then any middle nodes."""
    dim, cells = contents.dim, contents.cells
    vertices = cells[:, : dim + 1]
    facets = np.sort(np.concatenate([np.delete(vertices, opposite, axis=1) for opposite in range(dim + 1)]), axis=1)
    ids = row_ids(facets)
    sharing = np.bincount(ids)[ids]
    if sharing.max() > 2:
        x = ", ".join(f"{x:g}" for x in contents.points[facets[sharing.argmax()]].mean(axis=0))
        raise InputError(f"its cells overlap or are degenerate: more than two share the facet at ({x})")
    if cells.shape[1] == dim + 1:
        return facets[sharing == 1]
    middles = [
        cells[is_outer][:, [dim + 1 + edge for edge, ends in enumerate(_EDGES[dim]) if opposite not in ends]]
        for opposite, is_outer in enumerate((sharing == 1).reshape(dim + 1, -1))
    ]
    return np.hstack([facets[sharing == 1], np.concatenate(middles)])


def _straighten(contents: Contents) -> None:
    """Second-order cells that are all straight are first-order ones, which cost less."""
    dim, cells, x = contents.dim, contents.cells, contents.points
    if cells.shape[1] > dim + 1:
        ends = x[cells[:, _EDGES[dim]]]
        offsets = np.linalg.norm(x[cells[:, dim + 1 :]] - ends.mean(axis=2), axis=-1)
        if (offsets <= 1e-9 * np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)).all():
            contents.cells = cells[:, : dim + 1]
