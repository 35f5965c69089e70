"""Load MPI, PETSc and DOLFINx in the one order that works, or say plainly what is missing.

Each package that needs them calls this from its `__init__`, where no import sorter can reorder it.
"""

import importlib
import sys

from implicitflow.errors import InputError

_ADVICE = "On Linux x86-64, `pip install .` brings it; elsewhere install fenics-dolfinx 0.11 with conda or Spack"


def load_stack() -> None:
    try:
        # The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
        importlib.import_module("mpi4py.MPI")
        if "petsc4py.PETSc" not in sys.modules:
            # PETSc would read our command line, and would abort on the signals that ask for a checkpoint.
            importlib.import_module("petsc4py").init(["implicitflow", "-no_signal_handler"])
        scalar = importlib.import_module("petsc4py.PETSc").ScalarType.__name__
        version = importlib.import_module("dolfinx").__version__
    except (ImportError, RuntimeError) as error:
        raise InputError(f"DOLFINx with PETSc and MPI is needed, but does not load ({error}). {_ADVICE}") from None
    if scalar != "float64":
        raise InputError(f"PETSc must have real scalars in double precision, but this one has {scalar}. {_ADVICE}")
    if tuple(map(int, version.split(".")[:2])) < (0, 11):
        raise InputError(f"DOLFINx {version} is too old. {_ADVICE}")
