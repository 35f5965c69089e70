"""The rigid motions that nothing holds in a steady periodic flow, such as any translation of a cell without walls.

As with the level of the pressure, one solution is chosen: that in which the fluid as a whole does not drift.
The loads must balance along them, as they must along a duct whose walls all slip.
"""

import numpy as np

from implicitflow.case.boundaries import Periodic
from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.compartments import SHARED, piece_of_nodes
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.boundaries.rigid_motions import RigidMotions
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import scatter_reverse, with_ghosts
from implicitflow.discretization.kinematics import OUT_OF_PLANE
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.points import Points, dot
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere, total

_UNBALANCED = 1e-3
"""The share of the loads' magnitude that may be left over along a free motion, as the error of their quadrature."""
_ACROSS = 1e-6
"""The same for the loads across the motion, such as a weight. Rounding of the mesh turns about this share along it."""


class Drift:
    """One constraint (u, m) = 0 for each free motion m, or with an exact solution (u, m) = (exact u, m).

    Its multiplier is a force along m, which is zero since the loads must balance. `constraints` are the other linear
    functionals of the velocity that are prescribed, such as flow rates.
    """

    def __init__(
        self, case: Case, dirichlet: DirichletConditions, exact: Manufactured | None, constraints: list[np.ndarray]
    ) -> None:
        self.spaces = spaces = dirichlet.spaces
        self._exact = exact
        self.motions: list[np.ndarray] = []
        self.pieces = dirichlet.connected_pieces
        self.is_settled = np.zeros(self.pieces.count, dtype=bool)
        """For each piece, whether it has such a motion."""
        if spaces.periodicity and not case.time and not case.penalty:
            is_eligible = self.pieces.touched_by(spaces.periodicity.facets)
            for entry, facets in dirichlet.surfaces.entries:
                # Friction holds a motion, and momentum may leave through an opening.
                if entry.wall_law or (entry.holds != "normal" and not isinstance(entry, Periodic)):
                    is_eligible &= ~self.pieces.touched_by(facets)
            if is_eligible.any():
                rigid = RigidMotions(dirichlet, constraints)
                self.is_settled = is_eligible & rigid.is_loose
                self.motions = [
                    motion for piece in np.flatnonzero(self.is_settled) for motion in rigid.free(int(piece))
                ]
        self._along_duct = _free_along_duct(case, dirichlet)
        self.rows = [self._weighted(motion) for motion in self.motions]
        """The functionals u -> (u, m), as owned arrays."""

    def wanted(self, values: Values) -> np.ndarray:
        """The value that each of the `rows` must take."""
        if self._exact is None or not self.motions:
            return np.zeros(len(self.motions))
        points, velocity, V = self._exact.points, self._exact.fields(values).velocity, self.spaces.velocity
        products = [points.integral(dot(velocity, points.values(V, with_ghosts(V, m)))) for m in self.motions]
        return total(self.spaces.domain.comm, products)

    def check_balance(self, load: np.ndarray | float) -> None:
        """Refuse loads that would accelerate the fluid along a motion that nothing holds."""
        for motion in self.motions + self._along_duct:
            work, whole = load * motion, np.abs(load * np.ones_like(motion)).sum() * np.abs(motion).max(initial=0)
            net, along, gross = total(self.spaces.domain.comm, [np.sum(work), np.abs(work).sum(), whole])
            if abs(net) > _UNBALANCED * along + _ACROSS * gross:
                raise InputError(
                    "no wall holds the fluid back, and the forces and pressure drops on it do not balance, so it "
                    "would speed up for ever and has no steady flow. Give a flow_rate, add a wall, or add a 'time' "
                    "section",
                    ("boundaries",),
                )

    def _weighted(self, motion: np.ndarray) -> np.ndarray:
        V = self.spaces.velocity
        points = Points.quadrature(self.spaces.domain, self.spaces.mass_degree)
        return scatter_reverse(V, points.assemble_vector(V, points.values(V, with_ghosts(V, motion))))


def _free_along_duct(case: Case, dirichlet: DirichletConditions) -> list[np.ndarray]:
    """The uniform axial velocity of each piece of a steady duct that neither a wall nor a flow rate holds back."""
    if not case.is_duct or case.time or case.penalty or case.exact or (case.duct and case.duct.flow_rate):
        return []
    spaces, pieces = dirichlet.spaces, dirichlet.connected_pieces
    # Flow across the duct may carry momentum out through an open side.
    free = ("normal", "nothing") if spaces.kinematics.is_unidirectional else ("normal",)
    is_free = np.ones(pieces.count, dtype=bool)
    for entry, facets in dirichlet.surfaces.entries:
        if entry.wall_law or (entry.holds not in free and not isinstance(entry, Periodic)):
            is_free &= ~pieces.touched_by(facets)
    piece, axis = piece_of_nodes(pieces, spaces.velocity), np.eye(3)[OUT_OF_PLANE, spaces.kinematics.directions]
    # A piece that touches another at a node may be held by that.
    if anywhere(spaces.domain.comm, piece == SHARED):
        return []
    return [np.outer(piece == number, axis).ravel() for number in np.flatnonzero(is_free)]
