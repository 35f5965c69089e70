"""The parts of the velocity that boundary conditions prescribe."""

import numpy as np

from implicitflow.case.boundaries import Boundary
from implicitflow.case.schema import Case
from implicitflow.case.values import Vector
from implicitflow.discretization.compartments import SHARED, Compartments, piece_of_nodes
from implicitflow.discretization.data import names_in
from implicitflow.discretization.flux_balance import FluxBalance
from implicitflow.discretization.frames import nodes_on, wall_projectors
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces, node_means, one_cell_each, rigid_motions
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.meshing.pieces import Pieces
from implicitflow.parallel import largest, total


class Constraints:
    """Prescribed velocity components at this rank's owned nodes.

    On a slanted or curved wall the held directions are not the axes. Such `turned` nodes get an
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
        self._free = self._free_projectors()
        dim, count = spaces.domain.dim, len(self._masks[0])

        aligned = np.abs(self._free - self._free.round() * np.eye(dim)).max(axis=(1, 2), initial=0) < 1e-10
        self._free[aligned] = self._free[aligned].round()
        freedom, self.frames = np.linalg.eigh(self._free[~aligned])
        self.turned = self._nodes[~aligned]
        fixed = np.zeros((count, dim), dtype=bool)
        fixed[self._nodes], fixed[self.turned] = np.einsum("nii->ni", self._free) < 0.5, freedom < 0.5
        self.fixed = fixed.ravel()

        self._sources = [self._source(entry, facets, mask) for (entry, facets), mask in self._entries()]
        self.inflows = [entry.inflow for entry, _ in surfaces.entries if entry.inflow]
        self.names = names_in([*self.inflows, *(c for e, _ in surfaces.entries for c in self._velocity(e) or ())])
        velocities = [(velocity, facets) for entry, facets in surfaces.entries if (velocity := self._velocity(entry))]
        self._balance = FluxBalance(spaces, surfaces, self.compartments, velocities, depends_on_time="t" in self.names)
        self.update()

    def update(self) -> None:
        """Evaluate the boundary values with the current data."""
        data, dim = self.surfaces.data, self.spaces.domain.dim
        values = np.zeros((len(self._masks[0]), dim))
        for ((entry, _), mask), source in zip(self._entries(), self._sources, strict=True):
            if isinstance(source, Points):
                values[mask] = data.vector_at(source, self._velocity(entry) or ())[:, :, 0].T
            elif entry.holds == "all":
                values[mask] = 0
            elif source is not None:
                values[mask] = np.einsum("nij,nj->ni", source, values[mask])
        flow_rates = np.array([float(inflow.at(data.values)) for inflow in self.inflows])
        self.speed = max(0.0, largest(self.comm, np.abs(values)))
        self._fed = self._balance.is_fed(values.ravel(), flow_rates, self.speed)
        self.values, self.flow_rates = self._balance.balanced(values.ravel(), flow_rates, self.speed)

    @property
    def is_fed(self) -> bool:
        """Whether a prescribed inflow, not pressures alone, drives the flow in some compartment."""
        return bool(self._fed.any())

    def is_outlet(self, cells: np.ndarray, outflows: np.ndarray) -> bool:
        """Whether a prescribed inflow leaves through an opening, given the cell and the outflow of each facet.

        An opening that is also the inlet of a compartment that pressures drive does not count.
        """
        pieces = self.compartments.pieces
        outflow = pieces.sums(pieces.of_cell[cells], outflows)
        is_inlet = outflow < -1e-9 * np.abs(outflow).max()  # A compartment at rest has rounding errors of either sign.
        return bool((self._fed & (outflow > 0)).any() and not (~self._fed & is_inlet).any())

    def violation(self, velocity: np.ndarray) -> np.ndarray:
        """The change of an owned velocity that would make it meet the conditions."""
        dim = self.spaces.domain.dim
        wanted = (self.values - velocity).reshape(-1, dim)[self._nodes]
        change = np.zeros((len(velocity) // dim, dim))
        change[self._nodes] = wanted - np.einsum("nij,nj->ni", self._free, wanted)
        return change.ravel()

    def leaves_rigid_motion(self) -> np.ndarray:
        """For each piece, whether its fluid could slide or turn as a whole without breaking any condition."""
        spaces, pieces = self.spaces, self.pieces
        piece = piece_of_nodes(pieces, spaces.velocity)[self._nodes]
        x = node_means(spaces.velocity, spaces.velocity_nodes.x)[self._nodes]
        centres, sizes = pieces.bounds.mean(axis=1), np.ptp(pieces.bounds, axis=1).max(axis=1)
        motions = rigid_motions((x - centres[piece]) / sizes[piece, None])
        motions = motions[: 1 if spaces.domain.axisymmetric else None]
        held = motions - np.einsum("nij,mnj->mni", self._free, motions)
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
            return normals if entry.holds == "tangent" else np.eye(self.spaces.domain.dim) - normals
        return None

    def _free_projectors(self) -> np.ndarray:
        """At each boundary node, the projector onto the directions that no condition holds."""
        dim, entries = self.spaces.domain.dim, self.surfaces.entries
        free = np.tile(np.eye(dim), (len(self._nodes), 1, 1))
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
