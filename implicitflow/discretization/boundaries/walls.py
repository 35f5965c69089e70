"""Walls with a friction law of their own."""

import numpy as np
from petsc4py import PETSc

from implicitflow.case.boundaries import Boundary
from implicitflow.discretization.data import Data
from implicitflow.discretization.fields import PointField
from implicitflow.discretization.materials.coefficients import Coefficients
from implicitflow.discretization.materials.iterates import Iterate
from implicitflow.discretization.materials.material import Material
from implicitflow.discretization.points import FacetPoints, dot
from implicitflow.discretization.spaces import Spaces


class Wall:
    """The term (wall stress, v) on part of the boundary, where a law ties that stress to the slip velocity."""

    def __init__(self, name: str, spaces: Spaces, data: Data, entry: Boundary, facets: np.ndarray) -> None:
        assert entry.wall_law is not None
        law, expressions = entry.wall_law
        self.space = spaces.velocity
        self.points = FacetPoints.of_degree(spaces.domain, facets, 2 * spaces.stress_degree + 2)
        self._normals = spaces.normals(self.points)
        field = PointField(self.points, spaces.kinematics.components, facets)
        coefficients = Coefficients(data, self.points, law, law.build(), expressions)
        self.material = Material(name, field, coefficients, length=spaces.length)

    def slip(self, velocity: np.ndarray) -> np.ndarray:
        """The tangential part of a ghosted velocity."""
        values = self.points.values(self.space, velocity)
        return values - self._normals * dot(self._normals, values)

    def residual(self, iterate: Iterate) -> np.ndarray:
        return self.points.assemble_vector(self.space, iterate.linear_value())

    def add_tangent(self, iterate: Iterate, matrix: PETSc.Mat) -> None:
        """Add to a matrix whose local numbering starts with the velocity."""
        count, size, normals = len(self.points.cells), self.space.dofmap.bs, self._normals
        if not count:
            return
        along_wall = np.eye(size)[:, :, None, None] - normals[:, None] * normals
        tangent = np.einsum("iacq,abcq,bjcq->ijcq", along_wall, iterate.linear_derivative(), along_wall)
        basis = self.points.basis(self.space)[0, self.points.variant]
        blocks = np.einsum("cmq,ijcq,cnq->cminj", basis, tangent * self.points.weights, basis, optimize=True)
        dofs = self.space.dofmap.list[self.points.cells, :, None] * size + np.arange(size)
        dofs = dofs.reshape(count, -1).astype(PETSc.IntType)
        matrix.setValuesLocalRCV(dofs, dofs, blocks.reshape(count, -1), addv=True)
