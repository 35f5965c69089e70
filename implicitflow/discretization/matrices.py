"""Small bridges between NumPy, SciPy and PETSc."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from implicitflow.parallel import Comm

type Triplets = tuple[np.ndarray, np.ndarray, Any]


def from_triplets(comm: Comm, shape: tuple[int, int], *parts: Triplets) -> PETSc.Mat:
    """A distributed matrix from global rows, columns and values. `shape` counts this rank's share."""
    spread = [np.broadcast_arrays(*part) for part in parts]
    rows, columns, values = (np.concatenate([part[k].ravel() for part in spread]) for k in range(3))
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(shape[0], PETSc.DECIDE), (shape[1], PETSc.DECIDE)])
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(values.astype(float))
    plain = PETSc.Mat().createAIJ(matrix.getSizes(), csr=matrix.getValuesCSR(), comm=comm)  # without the COO maps
    matrix.destroy()
    return plain


def apply(matrix: PETSc.Mat, array: np.ndarray, *, transpose: bool = False) -> np.ndarray:
    """The product with an owned array."""
    if (vectors := matrix.getAttr("work vectors")) is None:
        matrix.setAttr("work vectors", vectors := matrix.createVecs())
    given, result = vectors[::-1] if transpose else vectors
    given.array_w[:] = array
    (matrix.multTranspose if transpose else matrix.mult)(given, result)
    return result.array_r.copy()
