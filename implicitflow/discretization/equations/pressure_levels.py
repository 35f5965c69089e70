"""The constants up to which the pressure is unknown: one for each closed part of the domain."""

import numpy as np
from mpi4py import MPI

from implicitflow.discretization.boundaries.compartments import Compartments, piece_of_nodes
from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.spaces import Spaces
from implicitflow.meshing.pieces import Pieces
from implicitflow.parallel import Comm, offsets, total

_NO_PART = -1


class PressureLevels:
    """Works on this rank's multipliers: the pressure, and then on rank 0 one for each `flow-rate` boundary.

    Each compartment has a level of its own, unless a continuous pressure ties it to another at a shared vertex.
    Any further multipliers, up to `size`, are not pressures and belong to no part.
    """

    def __init__(self, spaces: Spaces, compartments: Compartments, size: int) -> None:
        self.comm = spaces.domain.comm
        Q = spaces.pressure
        self.parts = parts = _tied(compartments.pieces, spaces) if spaces.continuous_pressure else compartments.pieces
        part_of_compartment = np.zeros(compartments.pieces.count)
        part_of_compartment[compartments.pieces.of_cell] = parts.of_cell
        part_of_compartment = total(self.comm, part_of_compartment, MPI.MAX).astype(int)
        self._is_floating = np.ones(parts.count, dtype=bool)
        self._is_floating[part_of_compartment[~compartments.is_closed]] = False

        of_opening = part_of_compartment[compartments.of_opening if self.comm.rank == 0 else []]
        self._part = np.full(size, _NO_PART)
        self._weights = np.zeros(size)
        """Each multiplier's weight in the mean pressure of its part."""
        if spaces.kinematics.is_unidirectional:
            self._is_floating[:] = False
            return
        of_node = piece_of_nodes(parts, Q)
        self._part[: len(of_node) + len(of_opening)] = np.concatenate([of_node, of_opening])
        volumes = scatter_reverse(Q, spaces.points.assemble_vector(Q, np.ones((1, 1, 1))))
        self._weights[: len(of_node)] = volumes / parts.sums(of_node, volumes)[of_node]

    def make_solvable(self, right_side: np.ndarray) -> np.ndarray:
        """In a closed part the rows of continuity must add up to zero; spread what rounding leaves over its volume."""
        if not self._is_floating.any():
            return right_side
        return right_side - self._weights * self._floating_sums(right_side)

    @property
    def has_closed_part(self) -> bool:
        return bool(self._is_floating.any())

    def normalized(self, multipliers: np.ndarray, mean: float = 0.0) -> np.ndarray:
        """The pressure with this mean in each closed part."""
        if not self._is_floating.any():
            return multipliers
        return multipliers - self._floating_sums(self._weights * (multipliers - mean))

    def pins(self) -> np.ndarray:
        """Marks the first multiplier of each closed part. Holding those at zero makes the pressure unique."""
        rows = offsets(self.comm, len(self._part))[self.comm.rank] + np.arange(len(self._part), dtype=float)
        first_row = np.full(self.parts.count, np.inf)
        has_part = self._part != _NO_PART
        np.minimum.at(first_row, self._part[has_part], rows[has_part])
        first_row = total(self.comm, first_row, MPI.MIN)
        return self._is_floating[self._part] & (rows == first_row[self._part])

    def _floating_sums(self, values: np.ndarray) -> np.ndarray:
        """At each multiplier, the sum of the values in its part, or zero if that part is open."""
        sums = np.where(self._is_floating, self.parts.sums(self._part, values), 0)
        return np.where(self._part == _NO_PART, 0, sums[self._part])


def _tied(compartments: Pieces, spaces: Spaces) -> Pieces:
    """Join the compartments that share a vertex, or have periodic images of one."""
    comm, clusters = compartments.domain.comm, compartments.joined_at_vertices()
    tied = compartments.joined(_sharing(comm, clusters.of_cell, compartments.of_cell))
    images = spaces.periodicity.images(spaces.pressure)
    return tied.joined(_sharing(comm, images.set_of_node, piece_of_nodes(tied, spaces.pressure)[images.nodes]))


def _sharing(comm: Comm, things: np.ndarray, pieces: np.ndarray) -> list[np.ndarray]:
    """For each thing, the pieces that are listed beside it on any rank."""
    own_pairs = np.unique(np.column_stack([things, pieces]), axis=0)
    thing, piece = np.unique(np.concatenate(comm.allgather(own_pairs)), axis=0).T
    return np.split(piece, np.flatnonzero(np.diff(thing)) + 1)
