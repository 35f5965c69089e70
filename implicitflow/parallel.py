"""Reductions over the ranks, and errors that all ranks raise together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from implicitflow.errors import ImplicitflowError, OutputError
from implicitflow.launcher import refuse_lone_copies

type Comm = MPI.Intracomm


def world() -> Comm:
    """All ranks. A launcher from another MPI starts copies that each think they are alone; refuse that."""
    if MPI.COMM_WORLD.size == 1:
        refuse_lone_copies(MPI.Get_library_version())
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it fails on any rank, raise on all."""
    failure: ImplicitflowError | None = None
    try:
        yield
    except ImplicitflowError as error:
        failure = error
    except OSError as error:
        failure = OutputError(f"cannot write {error.filename or 'the results'}: {error.strerror or error}")
    if comm.allreduce(failure is not None, MPI.LOR):
        raise next(error for error in comm.allgather(failure) if error is not None) from None


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give its result or its error to every rank."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def total(comm: Comm, values: Any, op: MPI.Op = MPI.SUM) -> Any:
    """Reduce a number or an array over the ranks."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result if result.ndim else float(result)


def largest(comm: Comm, values: Any) -> float:
    """The largest entry on any rank; minus infinity if there is none."""
    return total(comm, np.max(np.asarray(values, dtype=float), initial=-np.inf), MPI.MAX)


def anywhere(comm: Comm, flags: Any) -> bool:
    """Whether any entry is true on any rank."""
    return total(comm, np.any(flags)) > 0


def offsets(comm: Comm, count: int) -> np.ndarray:
    """Where each rank's `count` items start in the global order, and the total."""
    return np.cumsum([0, *comm.allgather(count)])
