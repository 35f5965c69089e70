"""The linear systems of an endless duct: a slab's, restricted to the fields that do not vary along it."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from implicitflow.discretization.developed.duct import EndlessDuct
from implicitflow.discretization.problem import Evaluation
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import Correction, LinearSystem
from implicitflow.solvers.progress import NotConverged, SolverStatistics
from implicitflow.timing import timed

_PIVOT_THRESHOLD = 0.01
"""A diagonal entry of this share of its column's greatest is pivot enough, as in MUMPS. That keeps the fill low."""


class InvariantSystem(LinearSystem):
    """It has only a section's unknowns, so SuperLU factorises it, and the user's PETSc options do not apply."""

    def __init__(self, duct: EndlessDuct) -> None:
        super().__init__(duct.problem, PetscOptions({}), SolverStatistics())
        self.duct = duct
        self._velocities = sparse.kron(duct.velocities.extension, np.eye(duct.components), "csr") @ _free_motions(duct)
        self._velocities.eliminate_zeros()
        # The last multiplier is the flow rate's.
        self._multipliers = sparse.block_diag([duct.pressures.extension @ _free_pressures(duct), [[1.0]]], "csr")
        self._divergence = _to_scipy(duct.problem.continuity.matrix)
        self._reduced_divergence = self._multipliers.T @ self._divergence @ self._velocities

    def solve(
        self,
        matrix: PETSc.Mat,
        f: np.ndarray,
        g: np.ndarray,
        prescribed: np.ndarray,
        tolerance: float,
        at: Evaluation | None,
    ) -> Correction:
        with timed("linear system"):
            block, velocities, multipliers = _to_scipy(matrix), self._velocities, self._multipliers
            x = self.duct.on_slab(self.duct.on_section(prescribed))
            right_side = np.concatenate([velocities.T @ (f - block @ x), multipliers.T @ (g - self._divergence @ x)])
            solution = _solve_saddle(velocities.T @ block @ velocities, self._reduced_divergence, right_side)
            change, y = np.split(solution, [velocities.shape[1]])
            return Correction(x + velocities @ change, multipliers @ y, 0.0)


def _to_scipy(matrix: PETSc.Mat) -> Any:
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def _free_motions(duct: EndlessDuct) -> Any:
    """A column for each direction in which a node of the section may move."""
    dirichlet, size, dofs = duct.problem.dirichlet, duct.components, duct.velocities.dofs
    is_free = ~dirichlet.fixed.reshape(-1, size)
    frames = np.tile(np.eye(size), (len(is_free), 1, 1))
    frames[dirichlet.rotated_nodes] = dirichlet.frames
    if duct.is_axial:  # Every wall lies along the axis, so a node that can move at all can move that way.
        nodes = np.flatnonzero(is_free[dofs].any(axis=1))
        directions = np.tile(duct.axis, (len(nodes), 1))
    else:
        nodes, columns = np.nonzero(is_free[dofs])
        directions = frames[dofs[nodes], :, columns]
    rows = size * nodes[:, None] + np.arange(size)
    entries = directions.ravel(), (rows.ravel(), np.repeat(np.arange(len(nodes)), size))
    return sparse.csr_array(entries, shape=(size * len(dofs), len(nodes)))


def _free_pressures(duct: EndlessDuct) -> Any:
    """A column for each node of the section but one in each patch, whose level is arbitrary. Axial flow needs none."""
    is_free = np.full(len(duct.patch_of_pressure), not duct.is_axial)
    is_free[np.unique(duct.patch_of_pressure, return_index=True)[1]] = False
    return sparse.eye_array(len(is_free), format="csc")[:, np.flatnonzero(is_free)]


def _solve_saddle(block: Any, constraint: Any, right_side: np.ndarray) -> np.ndarray:
    """Scaled as `Saddle` is, so that units and the viscosity of a plug do not mislead the pivoting."""
    with np.errstate(all="ignore"):
        primal = 1 / np.sqrt(np.abs(block.diagonal()))
        scales = np.concatenate([primal, 1 / np.sqrt(constraint.power(2) @ primal**2)])
    scales[~np.isfinite(scales)] = 1.0
    scaling = sparse.diags_array(scales)
    matrix = (scaling @ sparse.block_array([[block, constraint.T], [constraint, None]]) @ scaling).tocsc()
    try:
        with timed("factorisation"):
            factors = splu(matrix, diag_pivot_thresh=_PIVOT_THRESHOLD)
    except RuntimeError:
        raise NotConverged("the linear system is singular") from None
    scaled = scales * right_side
    solution = factors.solve(scaled)
    solution += factors.solve(scaled - matrix @ solution)  # This wins back the digits that the lax pivoting lost.
    return scales * solution
