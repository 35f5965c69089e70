"""Walls with a friction law of their own."""

import numpy as np
from petsc4py import PETSc

from implicitflow.case.boundaries import Boundary
from implicitflow.discretization.data import Data
from implicitflow.discretization.material import Material, dot
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces


class Wall:
    """The term (wall stress, v) on part of the boundary, where a law ties that stress to the slip velocity."""

    def __init__(self, spaces: Spaces, data: Data, entry: Boundary, facets: np.ndarray) -> None:
        assert entry.wall_law is not None
        law, coefficients = entry.wall_law
        self.space = spaces.velocity
        self.facets = facets
        self.points = FacetPoints.of_degree(spaces.domain, facets, 2 * spaces.stress_degree + 2)
        self.material = Material(data, self.points, law.build(), coefficients, size=spaces.domain.dim)

    def slip(self, velocity: np.ndarray) -> np.ndarray:
        """The tangential part of a ghosted velocity."""
        values, normals = self.points.values(self.space, velocity), self.points.normals
        return values - normals * dot(normals, values)

    def to_cells(self, values: np.ndarray) -> np.ndarray:
        """(component, facet, point) values as an array with a row for every cell."""
        spread = np.zeros((*self.facets.shape, len(values), values.shape[2]))
        spread[self.facets] = values.swapaxes(0, 1)
        return spread

    def from_cells(self, spread: np.ndarray) -> np.ndarray:
        return spread[self.facets].swapaxes(0, 1)

    def residual(self) -> np.ndarray:
        return self.points.tested(self.space, self.material.state.response)

    def add_tangent(self, matrix: PETSc.Mat) -> None:
        """Add to a matrix whose local numbering starts with the velocity."""
        count, dim, normals = len(self.points.cells), self.space.dofmap.bs, self.points.normals
        if not count:
            return
        along = np.eye(dim)[:, :, None, None] - normals[:, None] * normals
        tangent = np.einsum("iacq,abcq,bjcq->ijcq", along, self.material.tangent(), along) * self.points.weights
        basis = self.points.basis(self.space)[0, self.points.variant]
        blocks = np.einsum("cmq,ijcq,cnq->cminj", basis, tangent, basis, optimize=True)
        dofs = self.space.dofmap.list[self.points.cells, :, None] * dim + np.arange(dim)
        dofs = dofs.reshape(count, -1).astype(PETSc.IntType)
        matrix.setValuesLocalRCV(dofs, dofs, blocks.reshape(count, -1), addv=True)
