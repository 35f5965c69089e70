"""Continuous, piecewise linear averages of fields that jump from cell to cell."""

from functools import cached_property

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from implicitflow.discretization.matrices import from_triplets
from implicitflow.discretization.points import Points
from implicitflow.meshing.domain import Domain


def _unsplit_vertices(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of each cell as it was before any barycentric split, and their hat functions at its own vertices.

    The centre of a split cell has too few neighbours to be averaged over, so it takes no value of its own.
    """
    count = domain.dim + 1
    vertices = domain.mesh.topology.connectivity(domain.dim, 0).array.reshape(-1, count)
    hats = np.broadcast_to(np.eye(count), (len(vertices), count, count))
    if not domain.split:
        return vertices, hats
    # Child i has the centre in place of vertex i, which the next child still has.
    children, corners = np.argsort(domain.cell_ids).reshape(-1, count), np.arange(count)
    unsplit, hats = np.empty_like(vertices), hats.copy()
    unsplit[children] = vertices[np.roll(children, -1, axis=1), corners][:, None]
    hats[children, :, corners] = 1 / count
    return unsplit, hats


class Averaging:
    """The L2 projection onto linear elements that are continuous inside each zone.

    Stress and strain rate really do jump where the fluid changes, so no average reaches across the edge of
    a zone. Vertex values are kept by cell, as (..., cell, vertex). Every method is collective.
    """

    def __init__(self, points: Points, zones: np.ndarray) -> None:
        self.points = points
        self.zones = zones
        domain = points.domain
        self._index_map = domain.mesh.topology.index_map(0)
        self._copies = max(domain.comm.allgather(int(zones.max(initial=0)))) + 1
        vertices, self._embedding = _unsplit_vertices(domain)
        self._slots = vertices * self._copies + zones[:, None]
        self._size = (self._index_map.size_local + self._index_map.num_ghosts) * self._copies
        self._owned = self._index_map.size_local * self._copies
        self._hats = points.barycentric[0]

        numbers = self._index_map.local_to_global(vertices.ravel()).reshape(vertices.shape)
        rows = numbers * self._copies + zones[:, None]
        blocks = np.einsum("iq,jq,cq->cij", self._hats, self._hats, points.weights)
        blocks = self._embedding @ blocks @ self._embedding.swapaxes(1, 2)
        # A vertex has a copy for every zone; the copies that no cell uses get a row of the identity.
        unused = self._index_map.local_range[0] * self._copies + np.flatnonzero(self._owned_sums(1.0) == 0)
        shape = (self._owned, self._owned)
        mass = from_triplets(domain.comm, shape, (rows[:, :, None], rows[:, None, :], blocks), (unused, unused, 1.0))
        self._vectors = mass.createVecs()
        self._ksp = PETSc.KSP().create(domain.comm)
        self._ksp.setOperators(mass)
        # With its diagonal scaled out a mass matrix has a condition number of at most 5, on any mesh.
        self._ksp.setType("cg")
        self._ksp.getPC().setType("jacobi")
        self._ksp.setTolerances(rtol=1e-11, atol=1e-300, max_it=200)

    def project(self, values: np.ndarray) -> np.ndarray:
        """From (component, cell, point) values at `points` to the projection's (component, cell, vertex) ones."""
        solution, load = self._vectors
        components = []
        for moments in (values * self.points.weights) @ self._hats.T:
            load.array_w[:] = self._owned_sums(np.einsum("cij,cj->ci", self._embedding, moments))
            self._ksp.solve(load, solution)
            components.append(self._by_cell(solution.array_r))
        return np.array(components)

    def smoothed(self, vertex_values: np.ndarray) -> np.ndarray:
        """Remove what alternates from vertex to vertex, which the projection amplifies on a locally refined mesh.

        Each vertex takes the value of the plane that fits its patch best. That also flattens peaks, so the same is
        done to what it removed, and added back.
        """
        once = self._fitted(vertex_values)
        return once + self._fitted(vertex_values - once)

    def _fitted(self, vertex_values: np.ndarray) -> np.ndarray:
        shares = np.einsum("cij,kcj->kci", self._fit, vertex_values)
        return np.array([self._by_cell(self._owned_sums(share)) for share in shares])

    @cached_property
    def _fit(self) -> np.ndarray:
        """At (cell, i, j), the weight of the cell's value at its vertex j in the fit round its unsplit vertex i."""
        points = self.points
        corners = points.domain.nodes[:, :, : len(self._hats)]
        centres = np.einsum("dcj,cji->dci", corners, np.linalg.inv(self._embedding))
        offsets = points.x[:, :, None] - centres[..., None]
        basis = np.concatenate([np.ones_like(offsets[:1]), offsets])
        weighted = basis * points.weights[:, None]
        gram = [[self._in_slots(self._owned_sums((a * b).sum(axis=-1))) for b in basis] for a in weighted]
        at_centre = np.linalg.inv(np.moveaxis(np.array(gram), (0, 1), (-2, -1)))[..., 0]
        return np.einsum("cia,aciq->ciq", at_centre, weighted) @ self._hats.T

    def at_points(self, vertex_values: np.ndarray) -> np.ndarray:
        return vertex_values @ self._hats

    def patch_sum(self, by_cell: np.ndarray) -> np.ndarray:
        """At each vertex, the sum over the cells of its zone that meet there."""
        return self._by_cell(self._owned_sums(by_cell[:, None]))

    def patch_peak(self, by_cell: np.ndarray) -> np.ndarray:
        """At each vertex, about the greatest of some values that are not negative.

        Ranks can only add up their shares, so this is the 8-norm, which exceeds the greatest of six by 25% at most.
        """
        return self.patch_sum(by_cell**8) ** (1 / 8)

    def _owned_sums(self, values: np.ndarray | float) -> np.ndarray:
        weights = np.broadcast_to(values, self._slots.shape).ravel()
        vector = la.vector(self._index_map, self._copies)
        vector.array[:] = np.bincount(self._slots.ravel(), weights, self._size)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self._owned]

    def _by_cell(self, owned: np.ndarray) -> np.ndarray:
        return np.einsum("ci,cij->cj", self._in_slots(owned), self._embedding)

    def _in_slots(self, owned: np.ndarray) -> np.ndarray:
        """At each cell's unsplit vertices."""
        vector = la.vector(self._index_map, self._copies)
        vector.array[: self._owned] = owned
        vector.scatter_forward()
        return vector.array[self._slots]
