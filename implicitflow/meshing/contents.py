"""What a mesh file holds, brought down to triangles or tetrahedra."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from implicitflow.errors import InputError

SIMPLICES = {
    "triangle": [0, 1, 2],
    "triangle6": [0, 1, 2, 4, 5, 3],
    "tetra": [0, 1, 2, 3],
    "tetra10": [0, 1, 2, 3, 9, 8, 5, 7, 6, 4],
}
"""For each of meshio's cell types, its nodes in the order of Basix."""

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
    dim: int
    nodes: np.ndarray
    groups: dict[Name, np.ndarray] = field(default_factory=dict)


def to_simplices(points: np.ndarray, blocks: list[Block], node_sets: dict[str, np.ndarray]) -> Contents:
    """From a whole mesh. A set of nodes stands for the boundary facets that it covers."""
    dim = max((block.dim for block in blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(
            "it has no triangles or tetrahedra. It may be cut off; "
            "or, if from Gmsh, the surface or volume is in no physical group"
        )
    if any(block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(points) for block in blocks):
        raise InputError("a cell refers to a node that the file lacks")
    contents, parts = Contents(np.asarray(points, dtype=float), np.empty(0), dim), []
    for block in (block for block in blocks if block.dim == dim and len(block.nodes)):
        pieces = _split(contents, block)
        parts.append(pieces.reshape(-1, pieces.shape[2]))
        for name, rows in block.groups.items():
            contents.regions.add(name, pieces[rows, :, : dim + 1].reshape(-1, dim + 1))
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("it mixes first-order and second-order cells")
    # Gmsh 2.2 repeats a cell for each group that it is in.
    cells = np.concatenate(parts).astype(np.int64)
    contents.cells = cells[np.sort(np.unique(row_ids(np.sort(cells[:, : dim + 1], axis=1)), return_index=True)[1])]
    for block in (block for block in blocks if block.dim == dim - 1):
        for name, rows in block.groups.items():
            contents.facets.add(name, block.nodes[rows, :dim])
    _add_node_sets(contents, node_sets)
    _straighten(contents)
    return contents


def row_ids(rows: np.ndarray) -> np.ndarray:
    """Equal rows get equal numbers."""
    order, ids = np.lexsort(rows.T), np.empty(len(rows), dtype=np.int64)
    ids[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return ids


def _split(contents: Contents, block: Block) -> np.ndarray:
    """Nodes by original cell, piece and node."""
    if block.type in SIMPLICES:
        return block.nodes[:, None, SIMPLICES[block.type]]
    if block.type not in ("quad", "quad8", "quad9"):
        kind = "hexahedra" if block.type.startswith("hexa") else f"cells of the type '{block.type}'"
        raise InputError(f"it has {kind}; mesh with triangles, quadrilaterals or tetrahedra, of first or second order")
    nodes, x = block.nodes, contents.points
    if block.type == "quad8":
        centres = x[nodes[:, 4:]].sum(axis=1) / 2 - x[nodes[:, :4]].sum(axis=1) / 4
        nodes, contents.points = np.column_stack([nodes, len(x) + np.arange(len(nodes))]), np.vstack([x, centres])
    # Take the shorter diagonal, unless the quadrilateral is not convex and that one lies outside.
    corners = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))[nodes[:, _HALVES[..., :3]]]
    areas = np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])
    inside = (areas[:, :, 0] * areas[:, :, 1]).sum(axis=-1) > 0
    lengths = np.linalg.norm(x[nodes[:, :2]] - x[nodes[:, 2:4]], axis=2) * [1, 1 + 1e-9]
    halves = _HALVES[np.where(inside, lengths, np.inf).argmin(axis=1), :, : 3 if block.type == "quad" else 6]
    return np.take_along_axis(nodes[:, None], halves, axis=2)


def _add_node_sets(contents: Contents, node_sets: dict[str, np.ndarray]) -> None:
    outer, taken = _outer_facets(contents), {name.text for name in contents.facets.groups}
    for name, nodes in node_sets.items():
        if name not in taken and len(covered := outer[np.isin(outer, nodes).all(axis=1)]):
            contents.facets.add(Name(name, None), covered)


def _outer_facets(contents: Contents) -> np.ndarray:
    vertices = np.sort(contents.cells[:, : contents.dim + 1], axis=1)
    facets = np.concatenate([np.delete(vertices, opposite, axis=1) for opposite in range(contents.dim + 1)])
    ids = row_ids(facets)
    sharing = np.bincount(ids)[ids]
    if sharing.max() > 2:
        x = ", ".join(f"{x:g}" for x in contents.points[facets[sharing.argmax()]].mean(axis=0))
        raise InputError(f"its cells overlap or are degenerate: more than two share the facet at ({x})")
    return facets[sharing == 1]


def _straighten(contents: Contents) -> None:
    """Second-order cells that are all straight are first-order ones, which cost less."""
    dim, cells, x = contents.dim, contents.cells, contents.points
    if cells.shape[1] > dim + 1:
        ends = x[cells[:, [[1, 2], [0, 2], [0, 1]] if dim == 2 else [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]]]
        offsets = np.linalg.norm(x[cells[:, dim + 1 :]] - ends.mean(axis=2), axis=-1)
        if (offsets <= 1e-9 * np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)).all():
            contents.cells = cells[:, : dim + 1]
