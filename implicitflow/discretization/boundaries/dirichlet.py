"""The parts of the velocity that boundary conditions prescribe."""

from typing import NamedTuple

import numpy as np

from implicitflow.case.boundaries import Boundary, Developed
from implicitflow.case.schema import Case
from implicitflow.case.values import Vector
from implicitflow.discretization.boundaries.compartments import SHARED, Compartments, piece_of_nodes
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
from implicitflow.parallel import largest, total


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
        self.compartments = Compartments(self.pieces, surfaces)
        self._exact = case.exact.velocity if case.exact else None
        self._masks = [nodes_on(spaces, facets) for _, facets in surfaces.entries]
        self._nodes = np.flatnonzero(np.any(self._masks, axis=0))
        self._x = node_means(spaces.velocity, spaces.velocity_nodes.x)[self._nodes]
        self._free = self._free_projectors()
        self._on_axis = spaces.kinematics.cannot_swirl(self._x)
        self._free[self._on_axis, OUT_OF_PLANE:] = 0
        size, count = spaces.kinematics.components, len(self._masks[0])

        aligned = np.abs(self._free - self._free.round() * np.eye(size)).max(axis=(1, 2), initial=0) < 1e-10
        self._free[aligned] = self._free[aligned].round()
        freedom, self.frames = np.linalg.eigh(self._free[~aligned])
        self.rotated_nodes = self._nodes[~aligned]
        fixed = np.zeros((count, size), dtype=bool)
        fixed[self._nodes] = np.einsum("nii->ni", self._free) < 0.5
        fixed[self.rotated_nodes] = freedom < 0.5
        self.fixed = fixed.ravel()

        self._sources = [self._source(entry, facets, mask) for (entry, facets), mask in self._entries()]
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
        for ((entry, _), mask), source in zip(self._entries(), self._sources, strict=True):
            if isinstance(source, Points):
                nodal[mask] = self.surfaces.data.vector_at(source, self._velocity(entry) or (), values)[:, :, 0].T
            elif entry.holds == "all" and not isinstance(entry, Developed):
                nodal[mask] = 0
            elif source is not None:
                nodal[mask] = np.einsum("nij,nj->ni", source, nodal[mask])
        nodal[self._nodes[self._on_axis], OUT_OF_PLANE:] = 0
        for inlet in self.inlets:
            nodal = inlet.with_flux(nodal, inlet.flow_rate(values))
        flow_rates = np.array([float(inflow.at(values)) for inflow in self._inflows])
        speed = max(0.0, largest(self.comm, np.abs(nodal)))
        is_fed = self._balance.is_fed(nodal.ravel(), flow_rates, speed)
        return BoundaryValues(*self._balance.balanced(nodal.ravel(), flow_rates, speed, values), speed, is_fed)

    def violation(self, owned: np.ndarray, values: Values) -> np.ndarray:
        """The change of a velocity that would make it meet the conditions."""
        size = self.spaces.kinematics.components
        wanted = (self.at(values).velocity - owned).reshape(-1, size)[self._nodes]
        change = np.zeros((len(owned) // size, size))
        change[self._nodes] = wanted - np.einsum("nij,nj->ni", self._free, wanted)
        return change.ravel()

    def leaves_rigid_motion(self, *, flow_rate_is_held: bool = False) -> np.ndarray:
        """For each piece, whether its fluid could slide or turn as a whole without breaking any condition.

        A duct's flow rate, if that is held, settles the sliding of a single piece along it.
        """
        spaces, pieces = self.spaces, self.pieces
        piece = piece_of_nodes(pieces, spaces.velocity)[self._nodes]
        centres, sizes = pieces.bounds.mean(axis=1), np.ptp(pieces.bounds, axis=1).max(axis=1)
        motions = spaces.kinematics.rigid_motions(self._x, centres[piece], sizes[piece])
        held = motions - np.einsum("nij,mnj->mni", self._free, motions)
        if flow_rate_is_held and pieces.count == 1:
            held[..., -1] = motions[..., -1]
        counts = piece != SHARED  # A single point of contact holds no fluid.

        def gram_matrices(vectors: np.ndarray) -> np.ndarray:
            sums = np.zeros((pieces.count, len(vectors), len(vectors)))
            np.add.at(sums, piece[counts], np.einsum("mni,lni->nml", vectors, vectors)[counts])
            return total(self.comm, sums)

        # The least eigenvalue is the least share of a rigid motion's square that the conditions hold.
        shares = np.linalg.eigvals(np.linalg.pinv(gram_matrices(motions)) @ gram_matrices(held))
        return shares.real.min(axis=1) < 1e-6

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
        """At each boundary node, the projector onto the directions that no condition holds."""
        components, entries = self.spaces.kinematics.components, self.surfaces.entries
        free = np.tile(np.eye(components), (len(self._nodes), 1, 1))
        for holds in ("normal", "tangent"):
            if not (chosen := [facets for entry, facets in entries if entry.holds == holds]):
                continue
            nodes, normals = wall_projectors(self.spaces, np.any(chosen, axis=0))
            rows = np.searchsorted(self._nodes, nodes)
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
                free[mask[self._nodes]] = 0
        return free
