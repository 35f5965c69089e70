"""Free the matrices and factors of runs that have ended.

On several ranks PETSc only notes that an object is no longer used, until all ranks ask it to clean the communicator.
Each mesh has a communicator of its own, and MPICH has just 2,048, so a long sweep would otherwise run out of them.
"""

import gc
import weakref
from typing import Any

from petsc4py import PETSc

from implicitflow.discretization.problem import Problem
from implicitflow.parallel import Comm, anywhere

_watched: list[tuple[Comm, weakref.ref[Problem], Any]] = []
"""Each problem's job, and its mesh, which is kept so that its communicator outlives the problem."""


def watch(comm: Comm, problem: Problem) -> None:
    if comm.size > 1:  # On one rank an object is destroyed as soon as it is dropped.
        _watched.append((comm, weakref.ref(problem), problem.spaces.domain.mesh))


def free_ended_runs(comm: Comm) -> None:
    """This is collective."""
    gc.collect()
    kept = []
    for entry in _watched:
        owner, problem, mesh = entry
        if owner is comm:
            PETSc.garbage_cleanup(mesh.comm)
        if owner is not comm or anywhere(comm, problem() is not None):
            kept.append(entry)
    _watched[:] = kept
    PETSc.garbage_cleanup(comm)
