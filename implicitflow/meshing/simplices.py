"""Bring the cells of a mesh file down to triangles or tetrahedra, and its groups to their facets."""

import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.bounds import point_text
from implicitflow.meshing.contents import SIMPLICES, Block, Contents, MeshFile, Name, row_ids
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.text import fold

_STRAIGHT = 1e-9
"""A middle node within this share of its edge's length from the midpoint is off only by a file's rounding."""

_EDGES = {2: [[1, 2], [0, 2], [0, 1]], 3: [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]}
"""The ends of a simplex's edges, in the order of Basix."""

_HALVES = np.array([[[0, 1, 2, 5, 8, 4], [0, 2, 3, 6, 7, 8]], [[0, 1, 3, 8, 7, 4], [1, 2, 3, 6, 8, 5]]])
"""A quadrilateral's two triangles, for each diagonal."""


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
    # A rectangle takes its first diagonal, whatever the rounding.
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
        place = point_text(contents.points[facets[sharing.argmax()]].mean(axis=0))
        raise InputError(f"its cells overlap or are degenerate: more than two share the facet at {place}")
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
        if (offsets <= _STRAIGHT * np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)).all():
            contents.cells = cells[:, : dim + 1]
