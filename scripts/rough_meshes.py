"""Irregular meshes of simple shapes, written as XDMF. They need no mesher; reach their sides with `where` tests."""

from pathlib import Path

import meshio
import numpy as np


def _jittered_grid(cells: tuple[int, int], random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The unit square, with nodes moved by up to a quarter of a cell, and diagonals that fall at random."""
    index = np.stack(np.meshgrid(*(np.arange(count + 1) for count in cells), indexing="ij"), axis=-1)
    may_move = (index > 0) & (index < cells)
    shifts = may_move * random.uniform(-0.25, 0.25, index.shape)
    shifts[-1] = shifts[0]  # The two ends match, so that they can be joined into a ring.
    points = (index + shifts) / cells
    nodes = np.arange(points.size // 2).reshape(points.shape[:2])
    a, b, c, d = (part.ravel() for part in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]))
    flipped = random.random(len(a)) < 0.5
    triangles = np.hstack([np.where(flipped, [a, b, d], [a, b, c]), np.where(flipped, [b, c, d], [a, c, d])])
    return points.reshape(-1, 2), triangles.T


def rectangle(path: Path, size: tuple[float, float], cells: tuple[int, int], seed: int = 0) -> dict[str, str]:
    """Write a rectangle with a corner at the origin, and return the case's `mesh` section."""
    points, triangles = _jittered_grid(cells, np.random.default_rng(seed))
    meshio.write_points_cells(path, points * size, {"triangle": triangles})
    return {"file": str(path)}


def ring(path: Path, radii: tuple[float, float], cells: tuple[int, int], seed: int = 0) -> dict[str, str]:
    """The same for a ring of curved triangles, with `cells` around it and across it."""
    corners, triangles = _jittered_grid(cells, np.random.default_rng(seed))
    vertices = corners[triangles]
    polar = np.concatenate([vertices, (vertices + np.roll(vertices, -1, axis=1)) / 2], axis=1).reshape(-1, 2)
    # A full turn is no turn, so the two ends of the strip share their nodes.
    polar[:, 0] %= 1
    polar, nodes = np.unique(polar.round(12), axis=0, return_inverse=True)
    angle, radius = 2 * np.pi * polar[:, 0], radii[0] + polar[:, 1] * (radii[1] - radii[0])
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    meshio.write_points_cells(path, points, {"triangle6": nodes.reshape(-1, 6)})
    return {"file": str(path)}


def polygon(path: Path, sides: int) -> dict[str, str]:
    """A fan of straight triangles that stands for the unit disk."""
    angle, rim = 2 * np.pi * np.arange(sides) / sides, np.arange(sides)
    points = np.vstack([np.column_stack([np.cos(angle), np.sin(angle)]), [0, 0]])
    meshio.write_points_cells(
        path, points, {"triangle": np.column_stack([rim, np.roll(rim, -1), np.full(sides, sides)])}
    )
    return {"file": str(path)}
