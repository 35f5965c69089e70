"""Load MPI, PETSc and DOLFINx in the one order that works, or say plainly what is missing.

Each package that needs them calls this from its `__init__`, where no import sorter can reorder it.
"""

import functools
import importlib
import re
import sys
from typing import Any

from implicitflow.errors import InputError
from implicitflow.launcher import is_first_rank, start_mpi

DOLFINX = "0.11"
"""The series that the tests run on. Each new one changes the interface."""

OLDEST_PETSC4PY = "3.23.5"
"""The first with `Mat.setPreallocationCOO`."""

_ADVICE = (
    "On Linux x86-64, `pip install .` brings it; elsewhere use environment.yml with conda or spack.yaml with Spack"
)


def load_stack() -> None:
    try:
        # The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
        start_mpi()
        petsc4py = importlib.import_module("petsc4py")
        if "petsc4py.PETSc" not in sys.modules:
            # PETSc would read our command line, and would abort on the signals that ask for a checkpoint.
            petsc4py.init(["implicitflow", "-no_signal_handler"])
        petsc = importlib.import_module("petsc4py.PETSc")
        dolfinx = importlib.import_module("dolfinx")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"DOLFINx with PETSc and MPI is needed, but does not load ({error}). {_ADVICE}") from None
    if faults := _faults(petsc4py.__version__, petsc, dolfinx):
        raise InputError(". ".join([*faults, _ADVICE]))
    if _numbers(dolfinx.__version__)[:2] > _numbers(DOLFINX):
        _warn_once(f"DOLFINx {dolfinx.__version__} is untested, and may fail; implicitflow is made for {DOLFINX}")


def _faults(petsc4py_version: str, petsc: Any, dolfinx: Any) -> list[str]:
    """All of them at once, since each may cost a rebuild."""
    faults = []
    if (scalar := petsc.ScalarType.__name__) != "float64":
        faults.append(f"PETSc must have real scalars in double precision, but this one has {scalar}")
    if _numbers(petsc4py_version) < _numbers(OLDEST_PETSC4PY):
        faults.append(f"petsc4py {petsc4py_version} is too old: setPreallocationCOO needs {OLDEST_PETSC4PY} or later")
    # Very old versions cannot say what they were built with.
    if hasattr(petsc.Sys, "hasExternalPackage") and not petsc.Sys.hasExternalPackage("mumps"):
        faults.append("PETSc must be built with MUMPS, but this one is not")
    if _numbers(dolfinx.__version__) < _numbers(DOLFINX):
        faults.append(f"DOLFINx {dolfinx.__version__} is too old: {DOLFINX} is needed")
    elif not getattr(dolfinx, "has_petsc4py", True):
        faults.append("DOLFINx must be built with petsc4py, but this one is not")
    return faults


def _numbers(version: str) -> tuple[int, ...]:
    """(0, 11, 0) for 0.11.0.post0."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


@functools.cache
def _warn_once(message: str) -> None:
    if is_first_rank():
        print(f"Warning: {message}", file=sys.stderr, flush=True)
