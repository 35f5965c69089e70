"""The piecewise linear velocities, as the first coarse level of multigrid."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization import elements
from implicitflow.discretization.dofs import global_numbers, node_means, one_cell_each, owned_size
from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces


class CoarseSpace(NamedTuple):
    prolongation: PETSc.Mat
    fixed_rows: np.ndarray
    rigid_motions: PETSc.NullSpace


def linear_velocities(spaces: Spaces, fixed: np.ndarray, rotation: PETSc.Mat | None) -> CoarseSpace:
    """A vertex keeps the frame and the held components that it has in the fine space."""
    domain, fine = spaces.domain, spaces.velocity
    comm, size = domain.comm, spaces.kinematics.components
    vertices = elements.lagrange(domain.dim, 1)
    coarse, nodes = spaces.space(vertices, (size,)), fine.ufl_element().basix_element.points
    fine_numbers, coarse_numbers = (global_numbers(space).reshape(-1, size) for space in (fine, coarse))
    shape = (owned_size(fine), owned_size(coarse))

    cells, local = one_cell_each(fine)
    weights = vertices.basix_element.tabulate(0, nodes)[0, local, :, 0]
    rows, corners = np.nonzero(np.abs(weights) > 1e-12)
    columns = coarse_numbers[coarse.dofmap.list[cells[rows], corners]]
    prolongation = from_triplets(comm, shape, (fine_numbers[rows], columns, weights[rows, corners, None]))
    cells, local = one_cell_each(coarse)
    injection = from_triplets(
        comm, shape, (fine_numbers[fine.dofmap.list[cells, local]], coarse_numbers[: len(cells)], 1.0)
    )

    x = node_means(coarse, Points.in_cells(domain, vertices.basix_element.points).x) - domain.bounds.mean(axis=0)
    motions = [motion.ravel() for motion in spaces.kinematics.planar_motions(x)]
    if rotation:
        frames = rotation.ptap(injection)
        prolongation = rotation.transposeMatMult(prolongation.matMult(frames))
        motions = [apply(frames, motion, transpose=True) for motion in motions]

    coarse_fixed = apply(injection, fixed.astype(float), transpose=True) > 0.5
    right, left = prolongation.createVecs()
    left.array_w[:], right.array_w[:] = ~fixed, ~coarse_fixed
    prolongation.diagonalScale(left, right)
    prolongation.setBlockSizes(size, size)
    basis: list[PETSc.Vec] = []
    for motion in motions:
        vector = right.duplicate()
        vector.array_w[:] = motion
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    fixed_rows = coarse_numbers.ravel()[: shape[1]][coarse_fixed].astype(PETSc.IntType)
    return CoarseSpace(prolongation, fixed_rows, PETSc.NullSpace().create(vectors=basis, comm=comm))
