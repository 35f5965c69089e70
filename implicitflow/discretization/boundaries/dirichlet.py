"""The parts of the velocity that boundary conditions prescribe."""

from typing import NamedTuple

import numpy as np

from implicitflow.case.boundaries import Boundary, Developed
from implicitflow.case.schema import Case
from implicitflow.case.values import Vector
from implicitflow.discretization.boundaries.compartments import Compartments
from implicitflow.discretization.boundaries.flux_balance import FluxBalance
from implicitflow.discretization.boundaries.frames import nodes_on, wall_projectors
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Memo, Values, names_in
from implicitflow.discretization.developed.nodes import inlet_nodes
from implicitflow.discretization.dofs import node_means, one_cell_each
from implicitflow.discretization.kinematics import OUT_OF_PLANE
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.meshing.pieces import Pieces
from implicitflow.parallel import largest


class BoundaryValues(NamedTuple):
    velocity: np.ndarray
    """At the owned nodes, in Cartesian components; zero where nothing is prescribed.

    A developed inlet has a uniform inflow here, with the right flux. Its profile belongs to a state.
    """
    flow_rates: np.ndarray
    """Into each `flow-rate` boundary."""
    speed: float
    """The greatest component of the velocity on any rank."""
    is_fed: np.ndarray
    """For each compartment, whether a prescribed inflow, not pressures alone, drives its flow."""


class DirichletConditions:
    """Prescribed velocity components at this rank's owned nodes.

    On a slanted or curved wall the held directions are not the axes. Such `rotated_nodes` get an
    orthonormal frame of their own, and `fixed` then refers to components in that frame.
    """

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces) -> None:
        self.spaces = spaces
        self.surfaces = surfaces
        self.comm = spaces.domain.comm
        self.pieces = Pieces.whole(spaces.domain) if case.mesh_file is None else Pieces.find(spaces.domain)
        self.connected_pieces = spaces.periodicity.joined(self.pieces)
        """The same, with those between which periodic sides pass fluid taken together."""
        self.compartments = Compartments(self.connected_pieces, surfaces)
        self.images = spaces.periodicity.images(spaces.velocity)
        self._exact = case.exact.velocity if case.exact else None
        self._on_facets = [nodes_on(spaces, facets) for _, facets in surfaces.entries]
        self._masks = [self.images.any(mask) for mask in self._on_facets]
        """The nodes at which each entry holds: those on its facets, and their periodic images."""
        self.boundary_nodes = np.flatnonzero(np.any(self._masks, axis=0))
        self.free = self._free_projectors()
        """At each of the `boundary_nodes`, the projector onto the directions that no condition holds."""
        x = node_means(spaces.velocity, spaces.velocity_nodes.x)[self.boundary_nodes]
        self._on_axis = spaces.kinematics.cannot_swirl(x)
        self.free[self._on_axis, OUT_OF_PLANE:] = 0
        size, count = spaces.kinematics.components, len(self._masks[0])

        aligned = np.abs(self.free - self.free.round() * np.eye(size)).max(axis=(1, 2), initial=0) < 1e-10
        self.free[aligned] = self.free[aligned].round()
        freedom, self.frames = np.linalg.eigh(self.free[~aligned])
        self.rotated_nodes = self.boundary_nodes[~aligned]
        fixed = np.zeros((count, size), dtype=bool)
        fixed[self.boundary_nodes] = np.einsum("nii->ni", self.free) < 0.5
        fixed[self.rotated_nodes] = freedom < 0.5
        self.fixed = fixed.ravel()

        self._sources = [
            self._source(*entry, own) for entry, own in zip(surfaces.entries, self._on_facets, strict=True)
        ]
        self._inflows = [entry.inflow for entry, _ in surfaces.entries if entry.inflow]
        velocities = [(velocity, facets) for entry, facets in surfaces.entries if (velocity := self._velocity(entry))]
        names = names_in([*self._inflows, *(component for velocity, _ in velocities for component in velocity)])
        self.inlets = inlet_nodes(spaces, surfaces, self.compartments)
        names |= names_in(inlet.entry.flow_rate for inlet in self.inlets)
        self._balance = FluxBalance(
            spaces, surfaces, self.compartments, velocities, self.inlets, depends_on_time="t" in names
        )
        self.at = Memo(self._evaluate, names)
        """The `BoundaryValues` at some time and parameters."""

    def _evaluate(self, values: Values) -> BoundaryValues:
        nodal = np.zeros((len(self._masks[0]), self.spaces.kinematics.components))
        for ((entry, _), mask), own, source in zip(self._entries(), self._on_facets, self._sources, strict=True):
            if isinstance(source, Points):
                nodal[own] = self.surfaces.data.vector_at(source, self._velocity(entry) or (), values)[:, :, 0].T
                nodal = self.images.means(nodal, preferred=own[:, None])
            elif entry.holds == "all" and not isinstance(entry, Developed):
                nodal[mask] = 0
            elif source is not None:
                nodal[mask] = np.einsum("nij,nj->ni", source, nodal[mask])
        nodal[self.boundary_nodes[self._on_axis], OUT_OF_PLANE:] = 0
        for inlet in self.inlets:
            nodal = inlet.with_flux(nodal, inlet.flow_rate(values))
        flow_rates = np.array([float(inflow.at(values)) for inflow in self._inflows])
        speed = max(0.0, largest(self.comm, np.abs(nodal)))
        is_fed = self._balance.is_fed(nodal.ravel(), flow_rates, speed)
        return BoundaryValues(*self._balance.balanced(nodal.ravel(), flow_rates, speed, values), speed, is_fed)

    def violation(self, owned: np.ndarray, values: Values) -> np.ndarray:
        """The change of a velocity that would make it meet the conditions."""
        size = self.spaces.kinematics.components
        wanted = (self.at(values).velocity - owned).reshape(-1, size)[self.boundary_nodes]
        change = np.zeros((len(owned) // size, size))
        change[self.boundary_nodes] = wanted - np.einsum("nij,nj->ni", self.free, wanted)
        return change.ravel()

    def _entries(self) -> list[tuple[tuple[Boundary, np.ndarray], np.ndarray]]:
        return list(zip(self.surfaces.entries, self._masks, strict=True))

    def _velocity(self, entry: Boundary) -> Vector | None:
        return self._exact if entry.is_exact and entry.holds == "all" else entry.velocity

    def _source(self, entry: Boundary, facets: np.ndarray, mask: np.ndarray) -> Points | np.ndarray | None:
        """Where to evaluate an entry's velocity, or the projector by which it overrules earlier ones."""
        if self._velocity(entry):
            cells, local = one_cell_each(self.spaces.velocity)
            nodes = self.spaces.velocity_nodes.reference[0]
            return Points(self.spaces.domain, cells[mask], nodes[:, None], local[mask])
        if entry.holds in ("normal", "tangent"):
            normals = wall_projectors(self.spaces, facets)[1]
            return normals if entry.holds == "tangent" else np.eye(self.spaces.kinematics.components) - normals
        return None

    def _free_projectors(self) -> np.ndarray:
        components, entries = self.spaces.kinematics.components, self.surfaces.entries
        free = np.tile(np.eye(components), (len(self.boundary_nodes), 1, 1))
        for holds in ("normal", "tangent"):
            if not (chosen := [facets for entry, facets in entries if entry.holds == holds]):
                continue
            nodes, normals = wall_projectors(self.spaces, np.any(chosen, axis=0))
            rows = np.searchsorted(self.boundary_nodes, nodes)
            if holds == "normal":
                free[rows] -= normals
                continue
            # Fluid crosses an opening along its normal, turned if need be to follow a slipping wall.
            along = free[rows] @ normals @ free[rows]
            size = np.einsum("nii->n", along)
            passable = (size > 0.25) & (np.einsum("nii->n", normals) < 1.5)
            free[rows] = along * (passable / np.maximum(size, 0.25))[:, None, None]
        for (entry, _), mask in self._entries():
            if entry.holds == "all":
                free[mask[self.boundary_nodes]] = 0
        return free
