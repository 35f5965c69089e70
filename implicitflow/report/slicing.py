"""Cut a mesh of tetrahedra along the plane that shows most of the flow."""

import itertools
from typing import NamedTuple

import numpy as np

_PIECES = {
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    10: [
        [0, 4, 6, 7],
        [4, 1, 5, 8],
        [6, 5, 2, 9],
        [7, 8, 9, 3],
        [4, 6, 7, 8],
        [4, 6, 5, 8],
        [6, 7, 8, 9],
        [6, 5, 8, 9],
    ],
}
"""A quadratic cell as linear ones, by its number of nodes."""
_GAPS = 16
"""The planes that are tried divide the mesh's extent into so many parts."""
_AS_GOOD = 0.75
"""A plane that scores this share of the best is taken in its stead if it is simpler: a symmetry, or the middle."""
_AS_LITTLE, _NO_MOTION = 1.5, 0.01
"""The flow along an axis ties with the least if it is within this factor of it, or is this share of the greatest."""
_NUDGE = 1e-5
"""Of the extent. It keeps a plane off the mesh's own nodes."""


class Cut(NamedTuple):
    triangles: np.ndarray
    owners: np.ndarray
    """The cell of the mesh that each triangle is part of."""
    ends: np.ndarray | None = None
    """For each point, the two nodes whose edge it lies on. None if the points are the nodes."""
    shares: np.ndarray | float = 0.0
    """How far along that edge."""
    axes: tuple[int, int] = (0, 1)
    position: str = ""

    def at_points(self, values: np.ndarray) -> np.ndarray:
        if self.ends is None:
            return values
        first, second = values[self.ends[:, 0]], values[self.ends[:, 1]]
        return first + ((second - first).T * self.shares).T


def linear_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Straight simplices, and the cell that each is part of."""
    pieces = _PIECES.get(cells.shape[1], [list(range(cells.shape[1]))])
    return cells[:, pieces].reshape(-1, len(pieces[0])), np.repeat(np.arange(len(cells)), len(pieces))


def best_cut(
    points: np.ndarray, cells: np.ndarray, owners: np.ndarray, velocities: np.ndarray, *, has_symmetry: bool
) -> Cut:
    """Of the planes across x, y or z that the fluid crosses least, that in which the velocity varies most.

    That finds a pipe's axis, a vortex and the wake of a body; the greatest speed would find the stream beside the body.
    `velocities` is by node, component and time. Where no plane is a symmetry, one on the boundary shows only its data.
    """
    motion = np.abs(velocities).sum(axis=(0, 2))
    normals = [axis for axis in (2, 1, 0) if motion[axis] <= _AS_LITTLE * motion.min() + _NO_MOTION * motion.max()]
    places = [*[0.0, 1.0] * has_symmetry, 0.5]
    plain = list(itertools.product(places, normals))
    others = list(itertools.product([k / _GAPS for k in range(1, _GAPS) if 2 * k != _GAPS], normals))
    spans = [(corners.min(axis=1), corners.max(axis=1)) for corners in (points[cells, axis] for axis in range(3))]

    def cut(share: float, normal: int) -> Cut:
        low, high = spans[normal][0].min(), spans[normal][1].max()
        height = low + (share + (_NUDGE if share < 1 else -_NUDGE)) * (high - low)
        crossed = (spans[normal][0] < height) & (spans[normal][1] >= height)
        first, second = (axis for axis in range(3) if axis != normal)
        place = low + share * (high - low)
        position = f"{'xyz'[normal]} = {0 if abs(place) < 1e-3 * (high - low) else place:.4g}"
        return Cut(*_intersect(points[:, normal] - height, cells[crossed], owners[crossed]), (first, second), position)

    scores = {choice: _variation(cut(*choice), points, velocities) for choice in plain + others}
    best = max(scores, key=scores.__getitem__)
    return cut(*next((choice for choice in plain if scores[choice] >= _AS_GOOD * scores[best]), best))


def _intersect(
    height: np.ndarray, cells: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    corners = np.take_along_axis(cells, np.argsort(height[cells], axis=1), axis=1)
    below = (height[corners] < 0).sum(axis=1)

    # With its corners in order of height, the edges that a tetrahedron has on the plane depend on that count alone.
    edges, parents = [], []
    for count in (1, 2, 3):
        crossing = list(itertools.product(range(count), range(count, 4)))
        for triangle in (crossing[:3], crossing[1:])[: 1 + (count == 2)]:
            edges.append(corners[below == count][:, triangle])
            parents.append(owners[below == count])
    keys, triangles = np.unique(np.concatenate(edges).reshape(-1, 2) @ [len(height), 1], return_inverse=True)
    ends = np.column_stack(np.divmod(keys, len(height)))
    shares = height[ends[:, 0]] / (height[ends[:, 0]] - height[ends[:, 1]])
    return triangles.reshape(-1, 3), np.concatenate(parents), ends, shares


def _variation(cut: Cut, points: np.ndarray, velocities: np.ndarray) -> float:
    """The integral of |u - its mean|², for the components in the plane. -1 for a plane that misses the mesh."""
    corners = cut.at_points(points)[:, cut.axes][cut.triangles]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    if not areas.sum():
        return -1.0
    values = cut.at_points(velocities)[:, cut.axes][cut.triangles].mean(axis=1).reshape(len(areas), -1)
    return float(areas @ ((values - areas @ values / areas.sum()) ** 2).sum(axis=1))
