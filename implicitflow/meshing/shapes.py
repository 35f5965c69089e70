"""Rectangles and boxes."""

from collections.abc import Sequence

import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.meshing.domain import INTERIOR, Domain, Group, facet_corners
from implicitflow.parallel import Comm

_SIDES = ("left", "right", "bottom", "top", "back", "front")


def block(comm: Comm, *, origin: Sequence[float], size: Sequence[float], cells: Sequence[int]) -> Domain:
    """A rectangle with two triangles a division, or a box with six tetrahedra."""
    dim = len(size)
    create = dmesh.create_rectangle if dim == 2 else dmesh.create_box
    # On whole-number coordinates the sides are found exactly, whatever the size and the origin.
    mesh = create(comm, [np.zeros(dim), np.array(cells, dtype=float)], list(cells), ghost_mode=dmesh.GhostMode.none)
    x = mesh.geometry.x[:, :dim]
    x[:] = x.round()
    corners = x[mesh.geometry.dofmaps[0][:, facet_corners(dim)]]
    labels = np.full(corners.shape[:2], INTERIOR)
    for side in range(2 * dim):
        axis, upper = divmod(side, 2)
        labels[(corners[..., axis] == upper * cells[axis]).all(axis=2)] = side + 1
    x[:] = origin + x / cells * size
    groups = tuple(Group(name, number, (number,)) for number, name in enumerate(_SIDES[: 2 * dim], 1))
    ids = np.array(mesh.topology.original_cell_index)
    return Domain(mesh, ids, np.zeros(len(ids), dtype=int), labels, groups)
