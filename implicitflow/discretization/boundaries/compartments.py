"""The parts of a domain that exchange no fluid, each of which must be well posed by itself."""

import numpy as np
from dolfinx import fem

from implicitflow.case.boundaries import Periodic
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.dofs import node_means
from implicitflow.meshing.pieces import Pieces

SHARED = -1
"""Stands for the piece of a node at which several pieces touch."""


class Compartments:
    """The pieces of a mesh, with those that one `flow-rate` boundary spans taken together.

    Such a boundary is a manifold: it has one pressure, and only the sum of the fluxes through it is given.
    """

    def __init__(self, pieces: Pieces, surfaces: Surfaces) -> None:
        openings = [facets for entry, facets in surfaces.entries if entry.inflow]
        self.pieces = pieces.joined(np.flatnonzero(pieces.touched_by(facets)) for facets in openings)
        self.of_opening = np.array([self.pieces.touched_by(facets).argmax() for facets in openings], dtype=int)
        """The compartment of each `flow-rate` boundary."""
        self.is_closed = np.ones(self.pieces.count, dtype=bool)
        """For each compartment, whether all flux through its boundary is given, so that no pressure is."""
        for entry, facets in surfaces.entries:
            if entry.holds not in ("all", "normal") and not entry.inflow and not isinstance(entry, Periodic):
                self.is_closed &= ~self.pieces.touched_by(facets)

    def sum_over_openings(self, values: np.ndarray) -> np.ndarray:
        """For each compartment, the sum of the values of its `flow-rate` boundaries."""
        return np.bincount(self.of_opening, values, minlength=self.pieces.count)


def piece_of_nodes(pieces: Pieces, space: fem.FunctionSpace) -> np.ndarray:
    """The piece of each owned node, or `SHARED`."""
    if pieces.count == 1:
        return np.zeros(space.dofmap.index_map.size_local, dtype=int)
    by_cell = np.broadcast_to(pieces.of_cell[:, None], space.dofmap.list.shape).astype(float)
    mean, mean_square = node_means(space, np.array([by_cell, by_cell**2])).T
    cells_agree = mean_square == mean**2  # Sums of whole numbers are exact.
    return np.where(cells_agree, mean, SHARED).astype(int)
