"""Find the cells that hold given points."""

import numpy as np
from dolfinx import geometry
from mpi4py import MPI

from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.meshing.domain import INTERIOR, Domain, lattice_element
from implicitflow.parallel import total


def locate(domain: Domain, x: np.ndarray, *, on_boundary: bool = False) -> tuple[Points, np.ndarray, np.ndarray]:
    """The points that this rank answers for, their rows in `x`, and which rows lie in the mesh at all.

    A point on a facet goes to the cell with the lowest id, so the answer does not depend on the ranks.
    A point that a coarse boundary just misses goes to the closest cell.
    """
    dim = domain.dim
    rows, cells = _candidates(domain, x)
    reference = _pull_back(domain, cells, x[rows])
    outside = np.maximum(-np.minimum(reference.min(axis=1), 1 - reference.sum(axis=1)), 0)
    if on_boundary:
        barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
        distances = np.where(domain.facet_labels[cells] == INTERIOR, np.inf, np.abs(barycentric))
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


def _candidates(domain: Domain, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and a cell whose padded bounding box holds it."""
    if not len(domain.cell_ids):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    padding = 0.05 * np.ptp(domain.nodes, axis=2).max(axis=0).mean()
    tree = geometry.bb_tree(domain.mesh, domain.dim, padding=padding)
    hits = geometry.compute_collisions_points(tree, np.pad(x, ((0, 0), (0, 3 - domain.dim))))
    return np.repeat(np.arange(len(x)), np.diff(hits.offsets)), hits.array


def _pull_back(domain: Domain, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Reference coordinates by Newton's method, for all pairs at once; NaN where it finds none."""
    element, nodes = lattice_element(domain.dim, domain.degree).basix_element, domain.nodes[:, cells]
    reference = np.full(x.shape, 1 / (domain.dim + 1))
    step = np.zeros(x.shape)
    for _ in range((2 if domain.degree == 1 else 12) if len(cells) else 0):
        position, *slopes = np.einsum("dpn,ipn->dpi", element.tabulate(1, reference)[..., 0], nodes)
        step = (np.linalg.pinv(np.stack(slopes, axis=-1)) @ (x - position)[..., None])[..., 0]
        reference = np.clip(reference + step, -1, 2)
    return np.where(np.abs(step).max(axis=1, keepdims=True) < 1e-6, reference, np.nan)
