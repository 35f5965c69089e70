"""The flux that the boundary values carry into each compartment, which for a closed one must be zero."""

from collections.abc import Sequence

import numpy as np

from implicitflow.case.values import Vector
from implicitflow.discretization.boundaries.compartments import SHARED, Compartments, piece_of_nodes
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Values
from implicitflow.discretization.developed.nodes import InletNodes
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces
from implicitflow.errors import InputError
from implicitflow.meshing.bounds import span
from implicitflow.meshing.pieces import HOW_TO_GLUE

FLUX_TOLERANCE = 1e-3
"""The share of the through-flow by which a closed domain's boundary data may fail to balance."""
_ENOUGH_TO_ADJUST = 0.1
"""Developed inlets keep their exact flux if the other boundaries carry at least this share of the through-flow."""


class FluxBalance:
    """`velocities` pairs each prescribed velocity with its facets. Sums have an entry for each compartment."""

    def __init__(
        self,
        spaces: Spaces,
        surfaces: Surfaces,
        compartments: Compartments,
        velocities: Sequence[tuple[Vector, np.ndarray]],
        inlets: Sequence[InletNodes],
        *,
        depends_on_time: bool,
    ) -> None:
        self.spaces = spaces
        self.data = surfaces.data
        self.compartments = compartments
        self.velocities = velocities
        self.inlets = inlets
        self.depends_on_time = depends_on_time
        # A flow rate is the whole flux through its boundary, with that of the nodes on its rim.
        facets = np.any([facets & (not entry.inflow) for entry, facets in surfaces.entries], axis=0)
        facets &= ~spaces.periodicity.facets  # What leaves by one side enters by the other.
        self._surface = FacetPoints.of_degree(spaces.domain, facets, spaces.degree + 4)
        normals = spaces.outflow(self._surface)
        self._normals = (
            spaces.periodicity.images(spaces.velocity).means(normals).reshape(-1, spaces.kinematics.components)
        )
        """For each owned node, the integral of its basis function times the outward normal."""
        self._of_node = piece_of_nodes(compartments.pieces, spaces.velocity)

    def is_fed(self, nodal: np.ndarray, flow_rates: np.ndarray, speed: float) -> np.ndarray:
        """Whether most of the flux that is prescribed goes in, and so must leave through an opening."""
        outflow, through = self._fluxes(nodal, flow_rates)
        return (-outflow > 0.5 * through) & (0.5 * through > 1e-9 * self._typical_flux(speed))

    def balanced(
        self, nodal: np.ndarray, flow_rates: np.ndarray, speed: float, values: Values
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refuse a real net flux into a closed compartment, and take out the one that interpolation makes."""
        compartments = self.compartments
        if not compartments.is_closed.any():
            return nodal, flow_rates
        outflow, through = self._fluxes(nodal, flow_rates)
        is_off = compartments.is_closed & (np.abs(outflow) > 1e-13 * self._typical_flux(speed))
        if not is_off.any():
            return nodal, flow_rates
        is_suspect = is_off & (np.abs(outflow) > FLUX_TOLERANCE * through)
        if is_suspect.any():
            self._check_given_flux(is_suspect, flow_rates, speed, values)

        # Each node and each flow rate gives up the same share of its own flux.
        adjustable = np.abs(self._node_fluxes(nodal))
        for inlet in self.inlets:
            of_inlet = compartments.pieces.sums(self._of_node, adjustable * inlet.mask)
            is_spared = through - of_inlet > _ENOUGH_TO_ADJUST * through
            adjustable[inlet.mask & is_spared[self._of_node]] = 0
            through = through - of_inlet * is_spared
        share = np.divide(outflow, through, out=np.zeros_like(outflow), where=is_off & (through > 0))
        node_share = np.where(self._of_node == SHARED, 0, share[self._of_node])
        excess = node_share * adjustable
        unit_flux = self._normals / np.maximum((self._normals**2).sum(axis=1, keepdims=True), 1e-300)
        nodal = nodal - (excess[:, None] * unit_flux).ravel()
        return nodal, flow_rates + share[compartments.of_opening] * np.abs(flow_rates)

    def _typical_flux(self, speed: float) -> float:
        return speed * self.spaces.volume / self.spaces.length

    def _node_fluxes(self, nodal: np.ndarray) -> np.ndarray:
        return (nodal.reshape(self._normals.shape) * self._normals).sum(axis=1)

    def _fluxes(self, nodal: np.ndarray, flow_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The net outflow, and the sum of all that flows in or out."""
        compartments, pieces, V = self.compartments, self.compartments.pieces, self.spaces.velocity
        node_fluxes = self._node_fluxes(nodal)
        if pieces.count == 1:
            outflow = pieces.sums(self._of_node, node_fluxes)
        else:  # A node may belong to two compartments, but a facet has only one.
            outflow, _ = self._integrate(self._surface, self._surface.values(V, with_ghosts(V, nodal)))
        through = pieces.sums(self._of_node, np.abs(node_fluxes))
        return (
            outflow - compartments.sum_over_openings(flow_rates),
            through + compartments.sum_over_openings(np.abs(flow_rates)),
        )

    def _integrate(self, points: FacetPoints, velocity: np.ndarray) -> np.ndarray:
        """The integrals of u.n and of its magnitude."""
        pieces = self.compartments.pieces
        flux = (velocity * self.spaces.normals(points)).sum(axis=0) * points.weights
        return np.array([pieces.sums(pieces.of_cell[points.cells], part.sum(axis=1)) for part in (flux, np.abs(flux))])

    def _given_fluxes(self, flow_rates: np.ndarray, values: Values, degree: int) -> np.ndarray:
        """As `_fluxes`, but from the expressions themselves."""
        compartments = self.compartments
        sums = np.array([compartments.sum_over_openings(part) for part in (-flow_rates, np.abs(flow_rates))], float)
        for velocity, facets in self.velocities:
            points = FacetPoints.of_degree(self.spaces.domain, facets, degree)
            sums += self._integrate(points, self.data.vector_at(points, velocity, values))
        for inlet in self.inlets:  # One that feeds a closed compartment feeds no other.
            flow_rate = inlet.flow_rate(values)
            sums += np.outer([-flow_rate, abs(flow_rate)], compartments.pieces.touched_by(inlet.facets))
        return sums

    def _check_given_flux(self, is_suspect: np.ndarray, flow_rates: np.ndarray, speed: float, values: Values) -> None:
        """Integrate the expressions twice, to tell their flux from the quadrature's error."""
        rough_outflow, _ = self._given_fluxes(flow_rates, values, degree=15)
        outflow, through = self._given_fluxes(flow_rates, values, degree=30)
        allowed = FLUX_TOLERANCE * through + 3 * np.abs(outflow - rough_outflow) + 1e-12 * self._typical_flux(speed)
        unbalanced = np.flatnonzero(is_suspect & (np.abs(outflow) > allowed))
        if len(unbalanced):
            raise InputError(self._refusal(unbalanced[0], outflow[unbalanced[0]], values["t"]), ("boundaries",))

    def _refusal(self, compartment: int, outflow: float, time: float) -> str:
        pieces = self.compartments.pieces
        when = f" at t = {time:g}" if self.depends_on_time else ""
        direction = "out of" if outflow > 0 else "into"
        fault = f"is closed, but the boundary values carry a net flux of {abs(outflow):.4g} {direction} it{when}"
        if pieces.count == 1:
            return f"the domain {fault}. Balance them, or make an opening 'type: pressure'"
        return (
            f"the piece of the mesh {span(pieces.bounds[compartment])} is not connected to the rest. It {fault}. "
            f"If fluid should pass to the rest, {HOW_TO_GLUE}. "
            "Otherwise balance the values, or give this piece an opening 'type: pressure'"
        )
