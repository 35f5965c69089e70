"""An inlet's facets, brought together on rank 0, with the wall beside each side of its rim."""

from typing import NamedTuple

import numpy as np

from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.developed.plane import facet_geometry
from implicitflow.meshing.domain import INTERIOR, Domain, facet_corners, global_entities


class Section(NamedTuple):
    """Arrays have a row for each facet. Rows and vertex numbers do not depend on the number of ranks."""

    vertices: np.ndarray
    nodes: np.ndarray
    """The coordinates of `facet_geometry`, as (facet, node, direction)."""
    cell_labels: np.ndarray
    neighbours: np.ndarray
    """For the side opposite each vertex, the place in `Surfaces.entries` of the boundary beyond it, or `INTERIOR`."""


class Gathering:
    """Moves arrays with a row for each of some facets between the ranks that have those facets and rank 0."""

    def __init__(self, domain: Domain, facets: np.ndarray) -> None:
        self.comm = domain.comm
        cells, local = np.nonzero(facets)
        ids = self.comm.allgather(domain.cell_ids[cells].astype(np.int64) * (domain.dim + 1) + local)
        self._order = np.argsort(np.concatenate(ids))
        self._starts = np.cumsum([len(part) for part in ids])[:-1]

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """On rank 0 the rows of all ranks, in the order of their cells; elsewhere no rows."""
        parts = self.comm.gather(rows)
        return np.concatenate(parts)[self._order] if parts else rows[:0]

    def scatter(self, rows: np.ndarray | None) -> np.ndarray:
        """The inverse of `gather`. Only rank 0 gives rows."""
        return self.comm.scatter(None if rows is None else np.split(rows[np.argsort(self._order)], self._starts))


def gather_section(surfaces: Surfaces, facets: np.ndarray, gathering: Gathering) -> Section:
    """It is empty on all ranks but the first."""
    domain = surfaces.domain
    vertices = gathering.gather(_vertices(domain, facets))
    nodes = gathering.gather(np.moveaxis(facet_geometry(domain, facets).x, 0, -1))
    cell_labels = gathering.gather(domain.cell_labels[np.nonzero(facets)[0]])
    beyond = _entries_beyond(surfaces, facets, domain.comm.bcast(np.unique(vertices)))
    neighbours = [[beyond.get(side, INTERIOR) for side in _sides(corners)] for corners in vertices.tolist()]
    return Section(numbered_as_met(vertices), nodes, cell_labels, np.array(neighbours, dtype=int))


def numbered_as_met(labels: np.ndarray) -> np.ndarray:
    """Replace labels by 0, 1, 2, ... in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].reshape(labels.shape)


def _vertices(domain: Domain, facets: np.ndarray) -> np.ndarray:
    """The global numbers of each facet's vertices."""
    cells, local = np.nonzero(facets)
    return global_entities(domain, 0)[cells[:, None], facet_corners(domain.dim)[local]]


def _sides(corners: list[int]) -> list[frozenset[int]]:
    """The side opposite each vertex of a facet."""
    return [frozenset(corners) - {corner} for corner in corners]


def _entries_beyond(surfaces: Surfaces, inlet: np.ndarray, inlet_vertices: np.ndarray) -> dict[frozenset[int], int]:
    """On rank 0, the entry of each side of the other boundary facets that touch the inlet."""
    found: dict[frozenset[int], int] = {}
    for index, (_, facets) in enumerate(surfaces.entries):
        vertices = _vertices(surfaces.domain, facets & ~inlet)
        touching = vertices[np.isin(vertices, inlet_vertices).any(axis=1)]
        found |= {side: index for corners in touching.tolist() for side in _sides(corners)}
    pairs = [pair for part in surfaces.domain.comm.gather(found) or () for pair in part.items()]
    return dict(sorted(pairs, key=lambda pair: pair[1]))  # The later entry wins, as everywhere.
