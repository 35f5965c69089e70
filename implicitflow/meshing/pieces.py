"""The connected pieces of a mesh.

Each rank finds the connected components of its own cells. Only the small graph of how those
components meet across the ranks is shared, never the mesh.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import la
from mpi4py import MPI

from implicitflow.meshing.domain import Domain, local_entities
from implicitflow.parallel import offsets, total

HOW_TO_GLUE = (
    "mesh the parts together, so that they share their nodes where they meet "
    "(in Gmsh, use BooleanFragments or Coherence before meshing)"
)


@dataclass(frozen=True)
class Pieces:
    """A division of the cells into sets, whose numbering does not depend on the number of ranks."""

    domain: Domain
    of_cell: np.ndarray
    """The piece of each of this rank's cells."""
    count: int

    @classmethod
    def whole(cls, domain: Domain) -> Pieces:
        """For a mesh that is known to be in one piece."""
        return cls(domain, np.zeros(len(domain.cell_ids), dtype=int), 1)

    @classmethod
    def find(cls, domain: Domain) -> Pieces:
        """Two cells are in the same piece if fluid can pass from one to the other through facets."""
        return _connected_through(domain, domain.dim - 1)

    def joined_at_vertices(self) -> Pieces:
        """Pieces that share a vertex or an edge become one, as they are to a continuous field."""
        return self if self.count == 1 else _connected_through(self.domain, 0)

    def joined(self, links: Iterable[np.ndarray]) -> Pieces:
        """Each link lists pieces that become one. All ranks give the same links."""
        pairs = [(link[0], other) for link in links for other in link[1:]]
        if not pairs:
            return self
        count, merged = components(self.count, *np.transpose(pairs))
        return Pieces(self.domain, merged[self.of_cell], count)

    def touched_by(self, facets: np.ndarray) -> np.ndarray:
        """For each piece, whether it has one of these facets on any rank. They are marked by cell and local facet."""
        return self.sums(self.of_cell[facets.any(axis=1)], 1.0) > 0

    def sums(self, pieces: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """For each piece, the sum over all ranks of its values. `pieces` gives each value's piece, or -1 for none."""
        weights = np.broadcast_to(values, pieces.shape)
        own_sums = np.bincount(pieces + 1, weights, minlength=self.count + 1)[1:]
        return total(self.domain.comm, own_sums)

    @cached_property
    def bounds(self) -> np.ndarray:
        """For each piece, the lowest and the highest corner of its bounding box."""
        domain = self.domain
        if self.count == 1:
            return domain.bounds[None]
        nodes = domain.nodes
        low = np.full((self.count, domain.dim), np.inf)
        high = np.full((self.count, domain.dim), -np.inf)
        np.minimum.at(low, self.of_cell, nodes.min(axis=2).T)
        np.maximum.at(high, self.of_cell, nodes.max(axis=2).T)
        return np.stack([total(domain.comm, low, MPI.MIN), total(domain.comm, high, MPI.MAX)], axis=1)


def components(size: int, starts: np.ndarray, ends: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of connected components of a graph with these edges, and the component of each of its nodes."""
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(size, size))
    count, labels = csgraph.connected_components(graph, directed=False)
    return int(count), labels.astype(int)


def _connected_through(domain: Domain, entity_dim: int) -> Pieces:
    """The sets of cells that are linked by shared vertices, or by shared facets."""
    comm, cell_count = domain.comm, len(domain.cell_ids)
    entities = local_entities(domain, entity_dim)
    index_map = domain.mesh.topology.index_map(entity_dim)

    # On this rank, link each cell to one chosen cell of each of its entities. That makes the fragments.
    cells = np.repeat(np.arange(cell_count), domain.dim + 1)
    chosen_cell = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=int)
    chosen_cell[entities.ravel()] = cells
    fragment_count, fragment_of_cell = components(cell_count, cells, chosen_cell[entities.ravel()])
    starts = offsets(comm, fragment_count)
    fragment_of_cell += starts[comm.rank]

    # An entity that ranks share links its fragment here to its fragment on the rank that owns it.
    here = fragment_of_cell[chosen_cell]
    at_owner = la.vector(index_map)
    at_owner.array[:] = here
    at_owner.scatter_forward()
    links = np.column_stack([here, at_owner.array.astype(int)])[index_map.size_local :]
    links = np.vstack(comm.allgather(np.unique(links, axis=0)))
    count, piece_of_fragment = components(starts[-1], links[:, 0], links[:, 1])
    of_cell = piece_of_fragment[fragment_of_cell]

    # Number the pieces in the order of their first cells.
    first_cell = np.full(count, np.inf)
    np.minimum.at(first_cell, of_cell, domain.cell_ids.astype(float))
    order = np.argsort(total(comm, first_cell, MPI.MIN))
    return Pieces(domain, np.argsort(order)[of_cell], count)
