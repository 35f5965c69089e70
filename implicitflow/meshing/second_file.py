"""Boundary groups from a second file, as FEniCS users keep them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.errors import InputError
from implicitflow.meshing.bounds import point_text
from implicitflow.meshing.contents import Name, Tags
from implicitflow.meshing.faults import damaged
from implicitflow.meshing.formats import read_whole
from implicitflow.parallel import on_root

_TOLERANCE = 1e-3
"""How far a corner may lie from the mesh's, as a share of its facet's size. This allows for single precision."""


@dataclass
class _Facets:
    groups: dict[Name, np.ndarray]
    """Each facet's corners, as places in the arrays below."""
    numbers: np.ndarray
    """The corners' node numbers in the second file."""
    points: np.ndarray | None
    """None if the file has no points of its own."""


def read_facets(path: Path, mesh: dmesh.Mesh) -> Tags:
    """The second file's groups, in the mesh's node numbers. Rank 0 holds them all."""
    facets = on_root(mesh.comm, lambda: _read(path, mesh.topology.dim))
    numbers = facets.numbers if facets.points is None else _match(facets, facets.points, mesh)
    tags = Tags()
    if mesh.comm.rank == 0:
        for name, corners in facets.groups.items():
            tags.add(name, numbers[corners])
    return tags


def _read(path: Path, dim: int) -> _Facets:
    file, tags = read_whole(path), Tags()
    for block in file.blocks:
        if block.dim == dim - 1 and not block.only_outer:
            for name, rows in block.groups.items():
                tags.add(name, block.nodes[rows, :dim])
    if not tags.groups:
        raise InputError(f"it has no groups of {'edges' if dim == 2 else 'triangles'}, which bound a {dim}D mesh")
    groups = {name: np.vstack(parts) for name, parts in tags.groups.items()}
    numbers = np.unique(np.vstack(list(groups.values())))
    if numbers[0] < 0 or 0 < len(file.points) <= numbers[-1]:
        raise damaged("a facet refers to a node that the file lacks")
    points = np.asarray(file.points[numbers, :dim], dtype=float) if len(file.points) else None
    if points is not None and (points.shape[1] < dim or not np.isfinite(points).all()):
        raise InputError(f"its points do not have {dim} finite coordinates, as the mesh's have")
    return _Facets({name: np.searchsorted(numbers, nodes) for name, nodes in groups.items()}, numbers, points)


def _match(facets: _Facets, points: np.ndarray, mesh: dmesh.Mesh) -> np.ndarray:
    """The mesh's node at each corner. They are found by position, since the two files may number them differently."""
    from scipy.spatial import KDTree

    corners = np.vstack(list(facets.groups.values()))
    sizes = np.linalg.norm(points[corners] - points[np.roll(corners, 1, axis=1)], axis=2).min(axis=1)
    reach = np.full(len(points), np.inf)
    np.minimum.at(reach, corners, _TOLERANCE * sizes[:, None])

    dim = mesh.topology.dim
    vertices = np.unique(mesh.geometry.dofmaps[0][:, : dim + 1])
    x, node_numbers = mesh.geometry.x[vertices, :dim], np.asarray(mesh.geometry.input_global_indices)[vertices]
    near = KDTree(x).query_ball_point(points, reach)
    corner = np.repeat(np.arange(len(points)), [len(found) for found in near])
    vertex = np.array([index for found in near for index in found], dtype=np.int64)
    distance = np.linalg.norm(x[vertex] - points[corner], axis=1)
    corner, node, distance = (np.concatenate(mesh.comm.allgather(a)) for a in (corner, node_numbers[vertex], distance))

    # Thin cells can bring several nodes within reach. Only those about as near as the nearest are in question.
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, corner, distance)
    if np.isinf(nearest).any():
        place = point_text(points[np.isinf(nearest)][0])
        raise InputError(f"it does not belong to this mesh, which has no vertex at {place}")
    is_close = distance <= 2 * nearest[corner] + 1e-6 * reach[corner]
    corner, node = np.unique(np.column_stack([corner, node])[is_close], axis=0).T
    if len(np.unique(corner[node == facets.numbers[corner]])) == len(points):
        return facets.numbers  # Numbered alike, which also tells the two sides of a slit apart.
    if len(corner) > len(points):
        place = point_text(points[np.bincount(corner).argmax()])
        raise InputError(f"the mesh has several vertices at {place}, and the two files number them differently")
    return node
