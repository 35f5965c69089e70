"""The linear system of the scalars alone."""

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.dofs import owned_size
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.transport.equations import Transport
from implicitflow.discretization.transport.jacobian import Linearization, ScalarMatrix
from implicitflow.parallel import total
from implicitflow.solvers.linear.folding import fold
from implicitflow.solvers.linear.mumps import mumps_failure
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.progress import NotConverged
from implicitflow.timing import timed

PREFIX = "scalars_"
ITERATIVE = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_pc_side": "right",
    "ksp_max_it": 2000,
    "ksp_rtol": 1e-7,
    "pc_type": "asm",
    "sub_pc_type": "ilu",
    "sub_pc_factor_levels": 1,
    "sub_pc_factor_mat_ordering_type": "rcm",
    "sub_pc_factor_shift_type": "nonzero",
}
"""Incomplete factors serve at any Péclet number, as multigrid does not. The flow's iteration counts on exact solves."""
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
"""Convection makes MUMPS pivot, which takes room."""
_SHIFT = 1e-13
"""Added to each row, as a share of its greatest entry. Where no term reaches a node, as in still fluid with no
conduction, its value then stays as it is."""


class ScalarSystem:
    def __init__(self, transport: Transport, flow: LinearSystem) -> None:
        self._flow = flow
        self._comm = transport.problem.comm
        self._workspace = ScalarMatrix(transport)
        scalars, count = transport.scalars, owned_size(transport.scalars.space)
        places = [(scalars.images, (index * count + np.arange(count))[:, None]) for index in range(len(scalars.names))]
        self._spread = fold(self._comm, transport.size, places).spread if scalars.spaces.periodicity else None
        self._matrix: PETSc.Mat | None = None
        self._row_scale = np.ones(0)
        self._is_iterative = flow.iterative
        self._ksp: PETSc.KSP | None = None

    def update(self, linearization: Linearization, time_weight: float) -> None:
        with timed("assembly"):
            matrix = linearization.fill(self._workspace, time_weight)
            self._matrix = matrix = matrix.ptap(self._spread, self._matrix) if self._spread else matrix
            pointers, _, entries = matrix.getValuesCSR()
            greatest = np.maximum.reduceat(np.abs(entries), pointers[:-1]) if len(entries) else np.zeros(0)
            if not np.isfinite(total(self._comm, greatest.sum())):
                raise NotConverged("the equation of a scalar is not finite")
            self._row_scale = 1 / np.where(greatest > 0, greatest, np.inf)
            scale = matrix.createVecLeft()
            scale.array_w[:] = self._row_scale
            matrix.diagonalScale(L=scale)
            matrix.shift(_SHIFT)
        self._set_up()

    def _set_up(self) -> None:
        if self._ksp is None:
            prefix = PREFIX if self._is_iterative == self._flow.iterative else f"{PREFIX}direct_"
            preset = ITERATIVE if self._is_iterative else DIRECT
            self._flow.options.set_defaults({prefix + name: value for name, value in preset.items()})
            self._ksp = PETSc.KSP().create(self._comm)
            self._ksp.setOptionsPrefix(prefix)
            self._ksp.setOperators(self._matrix)
            self._ksp.setFromOptions()
        pc = self._ksp.getPC()
        with timed("preconditioner" if self._is_iterative else "factorisation"):
            pc.setUp()
        if not self._is_iterative and total(self._comm, abs(pc.getFailedReason())):
            status = pc.getFactorMatrix().getMumpsInfog(1) if pc.getFactorSolverType() == "mumps" else 0
            self._ksp = None  # PETSc's factors stay marked as failed.
            raise mumps_failure(status)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        assert self._matrix is not None and self._ksp is not None
        with timed("linear solves"):
            solution, load = self._matrix.createVecs()
            folded = apply(self._spread, right_side, transpose=True) if self._spread else right_side
            load.array_w[:] = folded * self._row_scale
            self._ksp.solve(load, solution)
            found = apply(self._spread, solution.array_r) if self._spread else solution.array_r.copy()
            solution.destroy()
            load.destroy()
        if self._ksp.getConvergedReason() > 0:
            return found
        if not (self._is_iterative and self._flow.may_factorize):
            raise NotConverged("the linear solver of the scalars stalled, which `solver: {linear: direct}` avoids")
        self._is_iterative, self._ksp = False, None
        self._set_up()
        return self.solve(right_side)
