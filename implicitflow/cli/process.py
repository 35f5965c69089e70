"""Settings of the whole process, which the command may make and a library should not."""

import ctypes
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from implicitflow.launcher import is_first_rank

__all__ = ["is_first_rank", "keep_freed_memory", "limit_threads", "loading_libraries"]

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def limit_threads() -> None:
    """Ranks must not fight over the cores. This has to come before NumPy and PETSc load."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))


@contextmanager
def loading_libraries() -> Iterator[None]:
    """What the imports make lives to the end, so to search it for garbage, then or later, only slows a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Each factorisation frees its workspace and asks for it again; glibc would fault every page in anew.

    This gains up to a fifth on 2D factorisations, but costs the iterative solver a tenth.
    """
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
