"""Where a mesh touches or covers itself without being joined there: seams, overlaps and folds.

A region that is covered twice is bounded by boundary facets or by folds. So it is enough to probe
each boundary facet from both sides, and to compare the orientations of neighbouring cells.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from dolfinx import geometry, la

from implicitflow.meshing.bounds import bounding_box, span
from implicitflow.meshing.domain import (
    INTERIOR,
    Domain,
    facet_corners,
    global_entities,
    lattice_element,
    local_entities,
)
from implicitflow.meshing.pieces import Pieces
from implicitflow.parallel import total

# A probe's depth is its distance from the facet into the facet's own cell, as a share of that cell's height.
OVERLAP_DEPTH = 0.1
"""Two meshes of one curved seam cut into each other by less than this, which counts as touching."""
CRACK_DEPTH = -1e-3
"""Within one piece only so narrow a gap is a seam. A wider one may be a thin plate or a sharp trailing edge."""
GAP_DEPTH = -1e-2
"""Two pieces that come this close were probably meant to meet."""
CORNER_SHARE = 0.04
"""How far along a facet a probe lies from a corner. With `GAP_DEPTH` it finds wedges of up to about 14 degrees,
such as those between a coarse and a fine polygon round the same curve."""

_PROBES_AT_ONCE = 20_000
"""Bounds the memory, since each probe is compared with some tens of cells."""
_NEWTON_STEPS = 8
"""Enough to invert the map of a valid curved cell, from its centre."""


@dataclass(frozen=True)
class Contacts:
    """Sets of facets, each a boolean array over (cell, local facet)."""

    seams: np.ndarray
    """Boundary facets with more of the mesh right behind them."""
    overlaps: np.ndarray
    """Boundary facets whose own cell is covered by another."""
    folds: np.ndarray
    """Facets that have two of their cells on the same side."""


def find_contacts(pieces: Pieces) -> Contacts:
    domain, dim = pieces.domain, pieces.domain.dim
    exterior = domain.facet_labels != INTERIOR
    search = _CellSearch(pieces)
    middle = np.full(dim, 1 / dim)

    overlaps, _ = search.probe(exterior, middle, OVERLAP_DEPTH)
    seams, _ = search.probe(exterior, middle, CRACK_DEPTH)
    if pieces.count > 1:
        near_corners = CORNER_SHARE + (1 - dim * CORNER_SHARE) * np.eye(dim)
        for position in near_corners:
            overlaps |= search.probe(exterior, position, OVERLAP_DEPTH)[0]
        for position in (middle, *near_corners):
            seams |= search.probe(exterior, position, GAP_DEPTH)[1]
    return Contacts(seams & ~overlaps, overlaps, _folds(domain))


def whereabouts(domain: Domain, facets: np.ndarray) -> str | None:
    """Words for how many facets these are and where they lie, or None if no rank has any."""
    count = int(total(domain.comm, facets.sum()))
    if count == 0:
        return None
    cells, local = np.nonzero(facets)
    corners = domain.nodes[:, cells[:, None], facet_corners(domain.dim)[local]]
    return f"{count} {'facet' if count == 1 else 'facets'} {span(bounding_box(domain.comm, corners))}"


class _CellSearch:
    """Finds the cells that hold points, on whichever ranks they are."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        self.domain = domain = pieces.domain
        self._nodes = domain.nodes
        self._element = lattice_element(domain.dim, domain.degree).basix_element
        self._tree = geometry.bb_tree(domain.mesh, domain.dim, padding=0.0) if len(domain.cell_ids) else None
        x = domain.mesh.geometry.x[:, : domain.dim]
        self._rank_boxes = domain.comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)))

    def probe(self, facets: np.ndarray, position: np.ndarray, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """The facets whose probe lies in another cell, and those whose probe lies in another piece.

        `position` holds the probe's barycentric coordinates in the facet.
        """
        domain, comm = self.domain, self.domain.comm
        cells, local = np.nonzero(facets)
        barycentric = np.array([np.insert((1 - depth) * position, facet, depth) for facet in range(domain.dim + 1)])
        shape_functions = self._element.tabulate(0, barycentric[:, 1:].copy())[0, :, :, 0]
        x = np.einsum("ipn,pn->pi", self._nodes[:, cells], shape_functions[local])

        sent = [np.flatnonzero(((x >= low) & (x <= high)).all(axis=1)) for low, high in self._rank_boxes]
        questions = [(x[rows], domain.cell_ids[cells[rows]], self.pieces.of_cell[cells[rows]]) for rows in sent]
        answers = comm.alltoall([self._answer(*question) for question in comm.alltoall(questions)])

        found = np.zeros((2, *facets.shape), dtype=bool)
        for rows, answer in zip(sent, answers, strict=True):
            found[:, cells[rows], local[rows]] |= answer
        return found[0], found[1]

    def _answer(self, x: np.ndarray, own_cell_ids: np.ndarray, own_pieces: np.ndarray) -> np.ndarray:
        """For each point, whether this rank has it in a cell that is not its own, and in a piece that is not."""
        answer = np.zeros((2, len(x)), dtype=bool)
        if self._tree is None:
            return answer
        for start in range(0, len(x), _PROBES_AT_ONCE):
            batch = np.pad(x[start : start + _PROBES_AT_ONCE], ((0, 0), (0, 3 - self.domain.dim)))
            candidates = geometry.compute_collisions_points(self._tree, batch)
            rows = start + np.repeat(np.arange(len(batch)), np.diff(candidates.offsets))
            is_other = self.domain.cell_ids[candidates.array] != own_cell_ids[rows]
            rows, cells = rows[is_other], candidates.array[is_other]
            inside = self._holds(cells, x[rows])
            answer[0, rows[inside]] = True
            answer[1, rows[inside & (self.pieces.of_cell[cells] != own_pieces[rows])]] = True
        return answer

    def _holds(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Whether each cell holds its point. Newton's method inverts the cell's map, in one step if it is straight."""
        dim, is_straight = self.domain.dim, self.domain.degree == 1
        inside = np.zeros(len(cells), dtype=bool)
        pending = np.arange(len(cells))
        reference = np.full(x.shape, 1 / (dim + 1))
        for _ in range(1 if is_straight else _NEWTON_STEPS):
            if len(pending) == 0:
                break
            tables = self._element.tabulate(1, reference)[..., 0]
            from_point = self._nodes[:, cells[pending]] - x[pending].T[:, :, None]
            mapped = np.einsum("dpn,ipn->pid", tables, from_point)
            misfit, jacobian = mapped[:, :, :1], mapped[:, :, 1:]
            is_regular = np.linalg.det(jacobian) != 0
            step = np.linalg.solve(jacobian[is_regular], misfit[is_regular])[:, :, 0]
            pending, reference = pending[is_regular], reference[is_regular] - step

            least_barycentric = np.minimum(reference.min(axis=1), 1 - reference.sum(axis=1))
            has_converged = is_straight | (np.abs(step).max(axis=1) < 1e-7)
            inside[pending[has_converged & (least_barycentric > -1e-9)]] = True
            goes_on = ~has_converged & (least_barycentric > -0.5)  # A point so far out will not come back in.
            pending, reference = pending[goes_on], reference[goes_on]
        return inside


def _folds(domain: Domain) -> np.ndarray:
    """Cells on opposite sides of a facet induce opposite orientations on it, so no orientation may come twice."""
    dim, topology = domain.dim, domain.mesh.topology
    element = lattice_element(dim, domain.degree).basix_element
    slopes = element.tabulate(1, np.full((1, dim), 1 / (dim + 1)))[1:, 0, :, 0]
    is_positive = np.linalg.det((domain.nodes @ slopes.T).swapaxes(0, 1)) > 0

    # Facet i has the cell's orientation times (-1)^i. Each swap that sorts its vertices reverses that.
    numbers = global_entities(domain, 0)
    side = is_positive[:, None] ^ (np.arange(dim + 1) % 2 == 1)
    for first, second in itertools.combinations(facet_corners(dim).T, 2):
        side ^= numbers[:, first] > numbers[:, second]

    slots = 2 * local_entities(domain, dim - 1) + side
    cells_on_side = la.vector(topology.index_map(dim - 1), 2)
    cells_on_side.array[:] = np.bincount(slots.ravel(), minlength=len(cells_on_side.array))
    cells_on_side.scatter_reverse(la.InsertMode.add)
    cells_on_side.scatter_forward()
    return cells_on_side.array[slots] > 1
