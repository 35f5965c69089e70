"""The ways in which a piece of fluid could slide or turn as a whole without breaking any condition."""

from collections.abc import Sequence

import numpy as np

from implicitflow.discretization.boundaries.compartments import SHARED, piece_of_nodes
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.dofs import node_means
from implicitflow.parallel import total

_HELD = 1e-6
"""A motion is free if the conditions hold less than this share of its square on the boundary."""


class RigidMotions:
    """`constraints` are prescribed functionals of the velocity, such as flow rates, as owned arrays."""

    def __init__(self, dirichlet: DirichletConditions, constraints: Sequence[np.ndarray]) -> None:
        spaces, self._entries = dirichlet.spaces, dirichlet.surfaces.entries
        self.pieces = pieces = dirichlet.connected_pieces
        self._piece = piece = piece_of_nodes(pieces, spaces.velocity)
        x = node_means(spaces.velocity, spaces.velocity_nodes.x)
        centres, sizes = pieces.bounds.mean(axis=1), np.ptp(pieces.bounds, axis=1).max(axis=1)
        self._motions = motions = spaces.kinematics.rigid_motions(x, centres[piece], sizes[piece])

        nodes = dirichlet.boundary_nodes
        periodic = np.array([dirichlet.images.means(motion) for motion in motions])
        held = motions[:, nodes] - np.einsum("nij,mnj->mni", dirichlet.free, periodic[:, nodes])
        whole, holding = (
            self._sums(np.einsum("mni,lni->nml", vectors, vectors), nodes) for vectors in (motions[:, nodes], held)
        )
        for constraint in constraints:
            by_node = constraint.reshape(motions.shape[1:])
            means = self._sums(np.einsum("mni,ni->nm", motions, by_node), slice(None))
            means /= total(spaces.domain.comm, np.abs(constraint).sum()) or 1
            holding += np.einsum("pkk,pm,pl->pml", whole, means, means)

        # In a basis that is orthonormal on the boundary, an eigenvalue is the share of its motion that is held.
        squares, directions = np.linalg.eigh(whole)
        orthonormal = directions / np.sqrt(np.maximum(squares, 1e-12))[:, None]
        shares, combinations = np.linalg.eigh(orthonormal.swapaxes(1, 2) @ holding @ orthonormal)
        self._is_free = shares < _HELD
        self._combinations = orthonormal @ combinations
        self.is_loose = self._is_free.any(axis=1)
        """For each piece, whether it has a free motion."""

    def is_loose_despite_friction(self) -> np.ndarray:
        """For each piece, whether it has a free motion and no wall whose friction holds that. This is collective."""
        is_loose = self.is_loose.copy()
        for entry, facets in self._entries:
            if entry.wall_law:
                is_loose &= ~self.pieces.touched_by(facets)
        return is_loose

    def free(self, piece: int) -> list[np.ndarray]:
        """The free motions of one piece, as owned velocities of a size of about 1."""
        inside = (self._piece == piece)[:, None]
        combinations = self._combinations[piece].T[self._is_free[piece]]
        return [(np.tensordot(c / np.linalg.norm(c), self._motions, 1) * inside).ravel() for c in combinations]

    def _sums(self, values: np.ndarray, nodes: np.ndarray | slice) -> np.ndarray:
        """For each piece, the sum of the values at some nodes."""
        piece = self._piece[nodes]
        counts = piece != SHARED  # A single point of contact holds no fluid.
        sums = np.zeros((self.pieces.count, *values.shape[1:]))
        np.add.at(sums, piece[counts], values[counts])
        return total(self.pieces.domain.comm, sums)
