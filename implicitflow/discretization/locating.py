"""Find the cells that hold given points."""

import numpy as np
from dolfinx import geometry
from mpi4py import MPI

from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.meshing.domain import INTERIOR, Domain, barycentric, lattice_element
from implicitflow.parallel import total

_BULGE = 0.25
"""A parabola leaves the box of its nodes by an eighth of that box at most, and a cell may be twice its class's size."""
_NEAR = 0.5
"""Two meshes of a curved boundary differ by a small part of a cell. No point is sought farther than this from one."""
_POINTS_AT_ONCE = 20_000


def locate(domain: Domain, x: np.ndarray, *, on_boundary: bool = False) -> tuple[Points, np.ndarray, np.ndarray]:
    """The points that this rank answers for, their rows in `x`, and which rows lie in the mesh at all.

    A point on a facet goes to the cell with the lowest id, so the answer does not depend on the ranks.
    A point that a coarse boundary just misses goes to the closest cell.
    """
    dim = domain.dim
    rows, cells = _candidates(domain, x)
    reference = _pull_back(domain, cells, x[rows])
    outside = _outside(reference)
    if on_boundary:
        distances = np.where(domain.facet_labels[cells] == INTERIOR, np.inf, np.abs(barycentric(reference)))
        outside = np.maximum(outside, distances.min(axis=1))
    outside = np.where(outside < 1e-9, 0, np.nan_to_num(outside, nan=np.inf))
    chosen = outside < 0.05
    for score in (outside, domain.cell_ids[cells]):
        best = np.full(len(x), np.inf)
        np.minimum.at(best, rows[chosen], score[chosen])
        best = total(domain.comm, best, MPI.MIN)
        chosen &= score == best[rows]
    located = (domain, cells[chosen], reference[chosen].reshape(-1, 1, dim), np.arange(chosen.sum()))
    points = FacetPoints(*located, facets=distances[chosen].argmin(axis=1)) if on_boundary else Points(*located)
    return points, rows[chosen], np.isfinite(best)


def nearest_cells(domain: Domain, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point, the best of this rank's cells, its reference coordinates there, and how far outside it lies.

    `x` is (group, point, direction), and the cell of a group's first point is tried first for the rest. A point that
    is near no cell gets the cell -1, and lies infinitely far outside.
    """
    first = _search(domain, x[:, 0])[0]
    cells, flat = np.repeat(first, x.shape[1]), x.reshape(-1, domain.dim)
    reference = np.full(flat.shape, np.nan)
    reference[cells >= 0] = _pull_back(domain, cells[cells >= 0], flat[cells >= 0])
    outside = _outside(reference)

    strays = np.flatnonzero(outside > 0)
    found = _search(domain, flat[strays])
    is_better = found[2] < outside[strays]
    for array, better in zip((cells, reference, outside), found, strict=True):
        array[strays[is_better]] = better[is_better]
    cells[np.isinf(outside)] = -1
    return cells.reshape(x.shape[:2]), reference.reshape(x.shape), outside.reshape(x.shape[:2])


def _search(domain: Domain, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `nearest_cells`, for single points. Cells are padded by size, or a graded mesh would give countless pairs."""
    cells, reference, outside = np.full(len(x), -1), np.full(x.shape, np.nan), np.full(len(x), np.inf)
    sizes = 4.0 ** np.round(np.log2(np.ptp(domain.nodes, axis=2).min(axis=0)) / 2)
    hulls = _Hulls(domain)
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size).astype(np.int32)
        tree = geometry.bb_tree(domain.mesh, domain.dim, padding=_BULGE * size, entities=members)
        unplaced = np.flatnonzero(outside > 0)
        for part in np.array_split(unplaced, len(unplaced) // _POINTS_AT_ONCE + 1):
            rows, candidates = _hits(tree, x[part])
            may_hold = hulls.may_hold(candidates, x[part][rows])
            rows, candidates = part[rows[may_hold]], candidates[may_hold]
            pulled = _pull_back(domain, candidates, x[rows])
            distances = _outside(pulled)
            np.minimum.at(outside, rows, distances)
            best = distances == outside[rows]
            cells[rows[best]], reference[rows[best]] = candidates[best], pulled[best]
    return np.where(np.isinf(outside), -1, cells), reference, outside


class _Hulls:
    """A simplex round each cell. A thin cell that lies askew fills little of its box, but much of this."""

    def __init__(self, domain: Domain) -> None:
        nodes = domain.nodes.transpose(1, 2, 0)
        self._origins = nodes[:, 0]
        self._inverses = np.linalg.pinv(nodes[:, 1 : domain.dim + 1] - nodes[:, :1])
        cells = np.arange(len(nodes))
        own = np.array([self._barycentric(cells, x) for x in nodes.swapaxes(0, 1)])
        straight = barycentric(lattice_element(domain.dim, domain.degree).basix_element.points)[:, None]
        # A cell lies within its control points, which are twice as far from the chords as the middle nodes are.
        self._lowest = (2 * own - straight).min(axis=0) - _NEAR

    def may_hold(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (self._barycentric(cells, x) >= self._lowest[cells]).all(axis=1)

    def _barycentric(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        reference = np.einsum("pi,pik->pk", x - self._origins[cells], self._inverses[cells])
        return barycentric(reference)


def _outside(reference: np.ndarray) -> np.ndarray:
    """By how much the least barycentric coordinate is negative, beyond rounding; infinite for NaN."""
    outside = -np.minimum(reference.min(axis=1), 1 - reference.sum(axis=1))
    return np.where(outside < 1e-9, 0, np.nan_to_num(outside, nan=np.inf))


def _candidates(domain: Domain, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and a cell whose padded bounding box holds it."""
    if not len(domain.cell_ids):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    padding = 0.05 * np.ptp(domain.nodes, axis=2).max(axis=0).mean()
    return _hits(geometry.bb_tree(domain.mesh, domain.dim, padding=padding), x)


def _hits(tree: geometry.BoundingBoxTree, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hits = geometry.compute_collisions_points(tree, np.pad(x, ((0, 0), (0, 3 - x.shape[1]))))
    return np.repeat(np.arange(len(x)), np.diff(hits.offsets)), hits.array.copy()


def _pull_back(domain: Domain, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Reference coordinates by Newton's method, for all pairs at once; NaN where it finds none."""
    element, nodes = lattice_element(domain.dim, domain.degree).basix_element, domain.nodes
    reference, active = np.full(x.shape, 1 / (domain.dim + 1)), np.arange(len(x))
    for _ in range(2 if domain.degree == 1 else 12):
        if not len(active):
            break
        table = element.tabulate(1, reference[active])[..., 0]
        position, *slopes = np.einsum("dpn,ipn->dpi", table, nodes[:, cells[active]])
        jacobians = np.stack(slopes, axis=-1)
        is_singular = np.linalg.det(jacobians) == 0
        jacobians[is_singular] = np.eye(domain.dim)
        step = np.linalg.solve(jacobians, (x[active] - position)[..., None])[..., 0]
        moved = np.clip(reference[active] + step, -1, 2)
        has_settled = np.abs(step).max(axis=1) < 1e-6
        is_lost = is_singular | ~has_settled & (np.abs(moved - reference[active]).max(axis=1) < 1e-6)
        reference[active] = np.where(is_lost[:, None], np.nan, moved)
        active = active[~has_settled & ~is_lost]
    reference[active] = np.nan
    return reference
