"""Fewer points than a plane has: a regular grid, or a coarser mesh."""

import numpy as np

from implicitflow.results.xdmf import EDGES


class Grid:
    """The centres of `shape` equal boxes, along x and y, between the two corners in `bounds`."""

    def __init__(self, xy: np.ndarray, triangles: np.ndarray, bounds: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape = shape
        corners = ((xy - bounds[0]) / np.ptp(bounds, axis=0) * shape - 0.5)[triangles]
        first = np.clip(np.ceil(corners.min(axis=1)), 0, shape).astype(int)
        counts = np.clip(np.floor(corners.max(axis=1)) + 1, 0, shape).astype(int) - first

        # Each triangle is tried at every point of its bounding box.
        sizes = counts.prod(axis=1)
        owner = np.repeat(np.arange(len(triangles)), sizes)
        place = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        point = first[owner] + np.column_stack(np.divmod(place, counts[owner, 1]))
        x, y = (corners[owner] - point[:, None]).T
        with np.errstate(all="ignore"):
            weights = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
            weights /= weights.sum(axis=0)
        inside = (weights >= -1e-9).all(axis=0)
        self._points, self._nodes, self._weights = point[inside].T, triangles[owner[inside]], weights.T[inside]

    def sample(self, vectors: np.ndarray) -> np.ndarray:
        """By x, y and component; NaN outside the triangles."""
        values = np.full((*self.shape, vectors.shape[1]), np.nan)
        values[*self._points] = np.einsum("pn,pnc->pc", self._weights, vectors[self._nodes])
        return values


def coarsened(xy: np.ndarray, triangles: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` of the points, and triangles that index them.

    The points in each box of a grid merge into one of them (vertex clustering), so large triangles stay as they are.
    """
    if len(xy) <= most:
        return np.arange(len(xy)), triangles
    unit, divisions = (xy - xy.min(axis=0)) / np.ptp(xy, axis=0), 1024.0
    # Each box keeps its first point. With the outermost points of the boundary first, the outline stays in place.
    order = np.lexsort((-np.abs(unit - 0.5).sum(axis=1), ~_on_boundary(triangles, len(xy))))
    while True:
        boxes = np.rint(unit[order] * int(divisions)).astype(int) @ [int(divisions) + 1, 1]
        _, kept, merged = np.unique(boxes, return_index=True, return_inverse=True)
        if len(kept) <= most:
            break
        divisions *= min(0.9, (most / len(kept)) ** 0.5)
    triangles = np.sort(merged[np.argsort(order)][triangles], axis=1)
    return order[kept], np.unique(triangles[np.diff(triangles, axis=1).all(axis=1)], axis=0)


def edges_of(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's two points, and the edge that each side of each triangle or tetrahedron is."""
    count = cells.max() + 1
    sides = np.sort(cells[:, EDGES[cells.shape[1]]], axis=2).reshape(-1, 2)
    keys, numbers = np.unique(sides @ [count, 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), numbers


def _on_boundary(triangles: np.ndarray, count: int) -> np.ndarray:
    edges, sides = edges_of(triangles)
    return np.isin(np.arange(count), edges[np.bincount(sides) == 1])
