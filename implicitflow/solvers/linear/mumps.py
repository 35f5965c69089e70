"""How MUMPS is to factorise, and what its errors mean.

Every choice rests on sizes and on what PETSc was built with, and none on times, so that a run can be repeated exactly.
"""

import functools
from typing import Any, NamedTuple

from petsc4py import PETSc

from implicitflow.solvers.progress import NotConverged, SolverBreakdown

# The values of INFOG(1), from the MUMPS users' guide.
SINGULAR = (0, -6, -10, -40)
OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_INTEGER_OVERFLOW = -51
_MINIMUM_FILL, _AUTOMATIC = 2, 7
"""Orderings, as ICNTL(7) numbers them."""

_LARGE = {2: 50_000, 3: 4_000}
"""By dimension, the rows from which a factorisation costs enough to be worth the care taken here."""
_DROPPED = 1e-15
"""What block low-rank factors may leave out of a matrix with a unit diagonal: no more than rounding does."""


class Method(NamedTuple):
    is_symmetric: bool
    is_condensed: bool
    """A mixed form is the reference that the condensed one is tested against, so it is given no short cuts."""
    ordering: int
    prunes: bool
    has_large_fronts: bool
    """On those LDL^T calls `dgemmt`, which OpenBLAS does with matrix-vector products. So in single precision LU is
    taken, which needs no more memory than LDL^T in double; and in double the block low-rank code, with nothing lost."""
    tries_single: bool

    def options(self, *, single: bool) -> dict[str, Any]:
        """One run may factorise on several meshes, so each choice is stated either way."""
        is_cholesky = self.is_symmetric and not (single and self.has_large_fronts)
        can_cluster = any(map(PETSc.Sys.hasExternalPackage, ("metis", "ptscotch")))
        return {
            "pc_type": "cholesky" if is_cholesky else "lu",
            "pc_factor_mat_solver_type": "mumps",
            # Matching and scaling in the analysis would tie it to the first matrix's values.
            "mat_mumps_icntl_6": 0,
            "mat_mumps_icntl_7": self.ordering,
            "mat_mumps_icntl_8": 0 if self.is_condensed else 8,
            # Ordering nodes, not unknowns, halves the analysis. A PETSc with single precision is new enough for it.
            "mat_mumps_icntl_15": int(self.tries_single),
            "mat_mumps_icntl_35": 3 if is_cholesky and self.has_large_fronts and can_cluster else 0,
            "mat_mumps_cntl_7": _DROPPED,
            **({"pc_precision": "single" if single else "double"} if has_single_precision() else {}),
        }


def method_for(rows: int, dim: int, *, symmetric: bool, condensed: bool, has_macro_cells: bool, steady: bool) -> Method:
    """A time step's factors are often kept long, and fall off so fast that single precision would underflow."""
    is_large = condensed and rows >= _LARGE[dim]
    return Method(
        symmetric,
        condensed,
        _MINIMUM_FILL if dim == 2 and has_macro_cells else _AUTOMATIC,  # There it is as good as METIS, and sooner done.
        prunes=is_large and dim == 3,
        has_large_fronts=is_large and dim == 3,
        tries_single=is_large and steady and has_single_precision(),
    )


@functools.cache
def has_single_precision() -> bool:
    """Found by a trial, since a PETSc without it may refuse the option or ignore it."""
    database, factors = PETSc.Options("precision_trial_"), PETSc.PC().create(PETSc.COMM_SELF)
    matrix = PETSc.Mat().createAIJ((1, 1), csr=([0, 1], [0], [3.0]), comm=PETSc.COMM_SELF)
    one, third = matrix.createVecs()
    one.set(1)
    database["pc_precision"] = "single"
    try:
        factors.setOptionsPrefix("precision_trial_")
        factors.setOperators(matrix)
        factors.setType("lu")
        factors.setFactorSolverType("mumps")
        factors.apply(one, third)
        return bool(1e-12 < abs(3 * third.sum() - 1) < 1e-6)
    except PETSc.Error:
        return False
    finally:
        database.delValue("pc_precision")


def mumps_failure(status: int) -> Exception:
    """Only a singular matrix is worth another try, with an easier problem."""
    if status in SINGULAR:
        return NotConverged("the linear system is singular")
    smaller = "use `solver: {linear: iterative}` or a coarser mesh"
    if status in _OUT_OF_MEMORY or status in OUT_OF_WORKSPACE:
        return SolverBreakdown(f"MUMPS ran out of memory (error {status}). Give the job more memory, or {smaller}")
    if status == _INTEGER_OVERFLOW:
        return SolverBreakdown(f"the matrix is too large for MUMPS's 32-bit integers (error {status}); {smaller}")
    return SolverBreakdown(
        f"MUMPS stopped with error INFOG(1) = {status}, which its users' guide explains. Check any solver.petsc options"
    )
