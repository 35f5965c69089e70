"""The piecewise linear velocities, as the first coarse level of multigrid."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization import elements
from implicitflow.discretization.dofs import global_numbers, node_means, one_cell_each, owned_size
from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.solvers.linear.folding import fold_space
from implicitflow.solvers.linear.reduction import Reduction


class CoarseSpace(NamedTuple):
    prolongation: PETSc.Mat
    fixed_rows: np.ndarray
    rigid_motions: PETSc.NullSpace


def linear_velocities(spaces: Spaces, reduction: Reduction) -> CoarseSpace:
    """A vertex keeps the frame and the held components that it has in the fine space."""
    domain, fine, fixed, rotation = spaces.domain, spaces.velocity, reduction.fixed, reduction.rotation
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
    if reduction.folding:
        coarse_folding = fold_space(spaces, coarse)
        prolongation = reduction.folding.embedding().transposeMatMult(prolongation.matMult(coarse_folding.spread))
        injection = reduction.folding.spread.transposeMatMult(injection.matMult(coarse_folding.embedding()))
        # Multigrid needs the rotations only locally, so it does no harm that they jump at a periodic side.
        motions = [motion[coarse_folding.originals] for motion in motions]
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
        length = vector.norm()
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        # With one cell across the periods, too few vertices may be left to tell a rotation from a translation.
        if vector.normalize() > 1e-8 * length:
            basis.append(vector)
    fixed_rows = (right.getOwnershipRange()[0] + np.flatnonzero(coarse_fixed)).astype(PETSc.IntType)
    return CoarseSpace(prolongation, fixed_rows, PETSc.NullSpace().create(vectors=basis, comm=comm))
