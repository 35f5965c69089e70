"""Start MPI, and tell from the environment whether the launcher that started us belongs to it."""

import ctypes
import importlib
import os
import sys
from typing import Any

from implicitflow.errors import InputError


def start_mpi() -> None:
    """Import mpi4py, without the hang or the abort that MPI_Init meets under some launchers."""
    if "mpi4py.MPI" not in sys.modules:
        if _in_slurm_shell() and _typed_at_a_prompt() and os.environ.get("SLURM_STEP_NUM_TASKS") != "1":
            # These are meant for the shell. MPI would wait for the step's other tasks, which have ended.
            _forget("PMI_", "PMIX_")
        if _offers_pmix():
            importlib.import_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = importlib.import_module("mpi4py.MPI")
    if _offers_pmix() and not mpi.Is_initialized():
        if _lacks_pmix(mpi):
            _do_without_pmix(mpi.Get_library_version())
        mpi.Init_thread()


def refuse_lone_copies(library: str) -> None:
    """For a process that is alone in MPI: raise if the launcher started several, which would all do the same work."""
    for name, count in _counts().items():
        if count != "1":
            raise _mismatch(f"the launcher started {count} copies ({name}), but each is alone in MPI", library)


def is_first_rank() -> bool:
    """Whether to print an error. Copies that are alone all do, as a launcher may kill the rest when one has ended."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))


def _counts() -> dict[str, str]:
    """The variables that say how many copies were started. An mpirun inside a Slurm step overrules the step."""
    if from_mpirun := _mpirun_counts():
        return from_mpirun
    if _in_slurm_shell():
        return {"SLURM_PTY_PORT": "1"}
    return _variables("SLURM_STEP_NUM_TASKS")


def _mpirun_counts() -> dict[str, str]:
    counts = _variables("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
    # srun --mpi=pmi2 sets PMI_SIZE too, but only MPICH's launcher sets MPI_LOCALNRANKS.
    if counts.get("PMI_SIZE") == os.environ.get("SLURM_STEP_NUM_TASKS") and "MPI_LOCALNRANKS" not in os.environ:
        counts.pop("PMI_SIZE", None)
    return counts


def _in_slurm_shell() -> bool:
    """Under `srun -n 4 --pty bash` only task 0 lives on, and what it starts inherits the count of four."""
    return (
        "SLURM_PTY_PORT" in os.environ
        and os.environ.get("SLURM_PROCID", "0") == "0"
        and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
        and not _mpirun_counts()
    )


def _typed_at_a_prompt() -> bool:
    """An interactive shell has a terminal, and gives each command a process group. A task's wrapper script does not."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def _offers_pmix() -> bool:
    """PMIx is how Open MPI's mpirun and `srun --mpi=pmix` join the ranks. MPICH's own launcher uses the older PMI."""
    return bool(_variables("PMIX_NAMESPACE", "PMIX_RANK"))


def _lacks_pmix(mpi: Any) -> bool:
    """MPICH can join a PMIx launcher only if it is linked to the PMIx library. Vendors' versions have other ways."""
    return mpi.Get_library_version().startswith("MPICH") and not hasattr(ctypes.CDLL(mpi.__file__), "PMIx_Init")


def _do_without_pmix(library: str) -> None:
    """MPICH aborts at the sight of PMIx's variables, even if it is to run alone or its own launcher is there too."""
    has_pmi = _variables("PMI_FD", "PMI_PORT") and "OMPI_COMM_WORLD_SIZE" not in os.environ
    if not has_pmi and set(_counts().values()) != {"1"}:
        fault = "the launcher uses PMIx, as Open MPI's mpirun and srun --mpi=pmix do, but this MPI was built without it"
        raise _mismatch(fault, library, "--mpi=pmi2")
    _forget("PMIX_")


def _mismatch(fault: str, library: str, option: str = "a matching --mpi") -> InputError:
    name = " ".join(library.splitlines()[0].split()).rstrip("\0")
    return InputError(f"{fault}. Use the mpirun that belongs to this library ({name}), or srun with {option}")


def _variables(*names: str) -> dict[str, str]:
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]
