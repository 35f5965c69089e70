"""Mesh files put together from blocks, which may be apart, glued, unglued or on top of each other."""

import itertools

import meshio
import numpy as np

from implicitflow.parallel import on_root, world


def block(low, high, cells):
    """The points and the simplices of a rectangle or a box."""
    axes = [np.linspace(a, b, count + 1) for a, b, count in zip(low, high, cells, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    first_corners = numbers[(slice(-1),) * len(cells)].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return points.reshape(-1, len(cells)), np.vstack([first_corners[:, None] + path for path in paths])


def together(*blocks, glue=None):
    """One mesh of the blocks. Nodes in the same place become one where `glue(points)` is true."""
    starts = np.cumsum([0, *(len(points) for points, _ in blocks)])
    points = np.vstack([points for points, _ in blocks])
    cells = np.vstack([cells + start for (_, cells), start in zip(blocks, starts, strict=False)])
    if glue is None:
        return points, cells
    keys = np.column_stack([points.round(9), np.where(glue(points), -1, np.arange(len(points)))])
    _, kept, renumbered = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return points[kept], renumbered.ravel()[cells]


def everywhere(points):
    return np.ones(len(points), dtype=bool)


def bent(mesh, *, curved):
    """A 2D mesh with x as the radius and y as the angle, of second order if `curved`."""
    points, cells = mesh
    if curved:
        edges, numbers = np.unique(
            np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2), axis=0, return_inverse=True
        )
        cells = np.hstack([cells, len(points) + numbers.reshape(-1, 3)])
        points = np.vstack([points, points[edges].mean(axis=1)])
    radius, angle = points.T
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), cells


def saved(folder, mesh, name="mesh"):
    """Write the mesh, and return a case's `mesh` section."""
    points, cells = mesh
    kind = {3: "triangle", 4: "tetra", 6: "triangle6", 10: "tetra10"}[cells.shape[1]]
    path = folder / f"{name}.xdmf"
    on_root(world(), lambda: meshio.Mesh(points, [(kind, cells)]).write(path))
    return {"file": str(path)}
