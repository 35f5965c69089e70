"""The parts of the velocity that boundary conditions prescribe."""

import numpy as np

from implicitflow.case.boundaries import Boundary
from implicitflow.case.schema import Case
from implicitflow.case.values import Vector
from implicitflow.discretization.data import names_in
from implicitflow.discretization.frames import nodes_on, wall_projectors
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.spaces import Spaces, node_means, one_cell_each, rigid_motions, summed
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.errors import InputError
from implicitflow.parallel import largest, total

FLUX_TOLERANCE = 1e-3
"""The share of the through-flow by which a closed domain's boundary data may fail to balance."""


class Constraints:
    """Prescribed velocity components at this rank's owned nodes.

    On a slanted or curved wall the held directions are not the axes. Such `turned` nodes get an
    orthonormal frame of their own, and `fixed` then refers to components in that frame.
    """

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces) -> None:
        self.spaces = spaces
        self.surfaces = surfaces
        self.comm = spaces.domain.comm
        self.enclosed = all(entry.holds in ("all", "normal") or entry.inflow for entry, _ in surfaces.entries)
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
        self._surface = FacetPoints.of_degree(spaces.domain, surfaces.exterior, spaces.degree + 4)
        self._flux = summed(spaces.velocity, self._surface.tested(spaces.velocity, self._surface.normals))
        self.inflows = [entry.inflow for entry, _ in surfaces.entries if entry.inflow]
        self.names = names_in([*self.inflows, *(c for e, _ in surfaces.entries for c in self._velocity(e) or ())])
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
        self.values = values.ravel()
        self.flow_rates = np.array([float(inflow.at(data.values)) for inflow in self.inflows])
        fluxes = (self.values * self._flux).reshape(-1, dim).sum(axis=1)
        outflow, through = total(self.comm, [fluxes.sum(), np.abs(fluxes).sum()])
        outflow, through = outflow - self.flow_rates.sum(), through + np.abs(self.flow_rates).sum()
        self.speed = max(0.0, largest(self.comm, np.abs(values)))
        self.is_fed = -outflow > 0.5 * through > 1e-9 * self.speed * self.spaces.volume / self.spaces.length
        if self.enclosed:
            self._balance(fluxes, outflow, through)

    def violation(self, velocity: np.ndarray) -> np.ndarray:
        """The change of an owned velocity that would make it meet the conditions."""
        dim = self.spaces.domain.dim
        wanted = (self.values - velocity).reshape(-1, dim)[self._nodes]
        change = np.zeros((len(velocity) // dim, dim))
        change[self._nodes] = wanted - np.einsum("nij,nj->ni", self._free, wanted)
        return change.ravel()

    def leaves_rigid_motion(self) -> bool:
        """Whether the fluid could slide or turn as a whole without breaking any condition."""
        spaces = self.spaces
        x = node_means(spaces.velocity, spaces.velocity_nodes.x)[self._nodes]
        motions = rigid_motions((x - spaces.domain.bounds.mean(axis=0)) / np.ptp(spaces.domain.bounds, axis=0).max())
        motions = motions[: 1 if spaces.domain.axisymmetric else None]
        held = motions - np.einsum("nij,mnj->mni", self._free, motions)
        grams = [total(self.comm, np.einsum("mni,lni->ml", part, part)) for part in (held, motions)]
        return bool(np.linalg.eigvals(np.linalg.solve(grams[1], grams[0])).real.min() < 1e-6)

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

    def _balance(self, fluxes: np.ndarray, outflow: float, through: float) -> None:
        """Refuse a real net flux into a closed domain, and take out the one that interpolation makes."""
        if abs(outflow) <= 1e-13 * self.speed * self.spaces.volume / self.spaces.length:
            return
        if abs(outflow) > FLUX_TOLERANCE * through:
            self._check_given_flux()
        dim = self.spaces.domain.dim
        flux = self._flux.reshape(-1, dim)
        directions = flux / np.maximum((flux**2).sum(axis=1, keepdims=True), 1e-300)
        self.values -= (outflow / through * np.abs(fluxes)[:, None] * directions).ravel()
        self.flow_rates += outflow / through * np.abs(self.flow_rates)

    def _check_given_flux(self) -> None:
        """Integrate the expressions themselves, twice, to tell their flux from the quadrature's error."""
        sums = np.zeros((2, 2))
        for entry, facets in self.surfaces.entries:
            for row, degree in enumerate((15, 30) if self._velocity(entry) else ()):
                points = FacetPoints.of_degree(self.spaces.domain, facets, degree)
                velocity = self.surfaces.data.vector_at(points, self._velocity(entry) or ())
                flux = (velocity * points.normals).sum(axis=0) * points.weights
                sums[row] += flux.sum(), np.abs(flux).sum()
        (rough, _), (outflow, through) = total(self.comm, sums) + np.array(
            [-self.flow_rates.sum(), abs(self.flow_rates).sum()]
        )
        noise = 1e-12 * self.speed * self.spaces.volume / self.spaces.length
        if abs(outflow) > FLUX_TOLERANCE * through + 3 * abs(outflow - rough) + noise:
            when = f" at t = {self.surfaces.data.values['t']:g}" if "t" in self.names else ""
            raise InputError(
                f"the domain is closed, but the boundary values carry a net flux of {abs(outflow):.4g} "
                f"{'out of' if outflow > 0 else 'into'} it{when}. Balance them, or make an opening 'type: pressure'",
                ("boundaries",),
            )
