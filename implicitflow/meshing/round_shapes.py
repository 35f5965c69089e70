"""The annulus and the disk, in curved triangles. Each knows its true circles, so that refinement can follow them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.errors import InputError
from implicitflow.meshing.domain import INTERIOR, Domain, Group, facet_corners, lattice_element
from implicitflow.parallel import Comm

_EDGES = facet_corners(2)
"""A quadratic triangle has its vertices, and then a node on each of these edges."""
_INNER, _OUTER, _WALL = 1, 2, 1
"""The numbers of the boundary groups: the annulus's two, and the disk's one."""


def annulus(comm: Comm, *, inner: float, outer: float, offset: float, around: int, across: int) -> Domain:
    """Two triangles a division. Straight spokes join the points of the two circles that lie at the same angle."""

    def place(turns: np.ndarray, shares: np.ndarray) -> np.ndarray:
        unit = np.exp(2j * np.pi * turns)
        return (1 - shares) * (offset + inner * unit) + shares * outer * unit

    # Nodes lie on a lattice of (spoke, ring) that is twice as fine as the divisions.
    spokes, rings = 2 * around, 2 * across + 1
    nodes = place(np.arange(spokes)[:, None] / spokes, np.linspace(0, 1, rings)).ravel()

    # The diagonals lean one way and the other in turn, so that the mesh has no handedness.
    halves = np.array(
        [[[(0, 0), (2, 2), (2, 0)], [(0, 0), (0, 2), (2, 2)]], [[(0, 0), (0, 2), (2, 0)], [(0, 2), (2, 2), (2, 0)]]]
    )
    divisions = np.array(list(np.ndindex(around, across)))
    vertices = (2 * divisions[:, None, None] + halves[divisions[:, 0] % 2]).reshape(-1, 3, 2)
    spoke, ring = np.concatenate([vertices, vertices[:, _EDGES].sum(axis=2) // 2], axis=1).transpose(2, 0, 1)
    cells = spoke % spokes * rings + ring
    if _has_folded_cells(nodes[cells]):
        raise InputError("so few cells round so narrow a gap fold over; give more", ("mesh", "annulus", "cells"))

    labels = np.select([ring[:, 3:] == 0, ring[:, 3:] == rings - 1], [_INNER, _OUTER], INTERIOR)
    groups = (Group("inner", _INNER, (_INNER,)), Group("outer", _OUTER, (_OUTER,)))
    domain = _distribute(comm, nodes, cells, labels, groups, _circles({_INNER: (offset, inner), _OUTER: (0, outer)}))

    def grid_offsets(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        turns, shares = _turns_and_shares(end, inner, outer, offset) - _turns_and_shares(start, inner, outer, offset)
        return np.array([around * (turns - np.round(turns)), across * shares])

    def true_interior(vertices: np.ndarray, weights: np.ndarray) -> np.ndarray:
        turns, shares = _turns_and_shares(vertices, inner, outer, offset)
        turns -= np.round(turns - turns[:, :1])
        x = place(*((weights @ values[..., None])[..., 0] for values in (turns, shares)))
        return np.stack([x.real, x.imag], axis=-1)

    return replace(domain, grid_offsets=grid_offsets, true_interior=true_interior)


def _turns_and_shares(x: np.ndarray, inner: float, outer: float, offset: float) -> np.ndarray:
    """How far round an annulus some points lie, and how far across it.

    The ring at the share s has its centre at (1 - s) offset and the radius inner + s gap, which is a quadratic for s.
    """
    gap, arms = outer - inner, x[0] - offset + 1j * x[1]
    a, b, c = gap**2 - offset**2, inner * gap - arms.real * offset, np.abs(arms) ** 2 - inner**2
    shares = (np.sqrt(np.maximum(b**2 + a * c, 0)) - b) / a
    return np.array([np.angle(arms + shares * offset) / (2 * np.pi), shares])


def disk(comm: Comm, *, radius: float, rings: int) -> Domain:
    """Ring k has 6k vertices, as in a hexagon of equilateral triangles. Only the edges on the wall are curved."""
    sizes = np.maximum(6 * np.arange(rings + 1), 1)
    starts = np.cumsum(sizes) - sizes
    points = np.concatenate([k / rings * np.exp(2j * np.pi * np.arange(n) / n) for k, n in enumerate(sizes)])

    def vertex(ring: int, place: np.ndarray) -> np.ndarray:
        return starts[ring] + place % sizes[ring]

    parts = []
    for k in range(1, rings + 1):
        outside = np.arange(6 * k)
        inside = outside - outside // k
        parts.append(np.column_stack([vertex(k - 1, inside), vertex(k, outside), vertex(k, outside + 1)]))
        between = np.column_stack([vertex(k - 1, inside), vertex(k, outside + 1), vertex(k - 1, inside + 1)])
        parts.append(between[outside % k < k - 1])  # Each sixth of a ring ends with a triangle of the first kind.
    triangles = np.concatenate(parts)

    edges, edge_numbers = np.unique(np.sort(triangles[:, _EDGES]).reshape(-1, 2), axis=0, return_inverse=True)
    edge_numbers = edge_numbers.reshape(-1, 3)
    middles, on_wall = points[edges].mean(axis=1), edges[:, 0] >= starts[-1]
    middles[on_wall] /= np.abs(middles[on_wall])
    nodes, cells = radius * np.concatenate([points, middles]), np.hstack([triangles, len(points) + edge_numbers])
    labels = np.where(on_wall[edge_numbers], _WALL, INTERIOR)
    return _distribute(comm, nodes, cells, labels, (Group("wall", _WALL, (_WALL,)),), _circles({_WALL: (0, radius)}))


def _circles(by_label: dict[int, tuple[float, float]]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A `Domain.true_shape`, from the x of each circle's centre and its radius."""

    def onto_circles(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        moved = np.array(x, dtype=float)
        for label, (centre, radius) in by_label.items():
            arms = moved[labels == label, :2] - [centre, 0]
            moved[labels == label, :2] = [centre, 0] + radius * arms / np.linalg.norm(arms, axis=1, keepdims=True)
        return moved

    return onto_circles


def _has_folded_cells(nodes: np.ndarray) -> bool:
    """From each cell's nodes as complex numbers, whether a Jacobian fails to be positive at one of them."""
    element = lattice_element(2, 2).basix_element
    first, second = (nodes @ table[:, :, 0].T for table in element.tabulate(1, element.points)[1:])
    return bool(((first.conj() * second).imag <= 0).any())


def _distribute(
    comm: Comm,
    nodes: np.ndarray,
    cells: np.ndarray,
    labels: np.ndarray,
    groups: tuple[Group, ...],
    true_shape: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Domain:
    """Every rank has the whole mesh, with complex numbers for its nodes, and hands in a share of it."""
    own_cells = np.array_split(cells.astype(np.int64), comm.size)[comm.rank]
    own_nodes = np.array_split(np.column_stack([nodes.real, nodes.imag]), comm.size)[comm.rank]
    mesh = dmesh.create_mesh(comm, np.ascontiguousarray(own_cells), lattice_element(2, 2, (2,)), own_nodes)
    ids = np.array(mesh.topology.original_cell_index)
    return Domain(mesh, ids, np.zeros(len(ids), dtype=int), labels[ids], groups, true_shape=true_shape)
