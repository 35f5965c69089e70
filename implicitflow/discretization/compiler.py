"""Compile forms through a cache that killed jobs cannot block."""

import fcntl
import os
import shutil
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dolfinx import fem

from implicitflow.errors import InputError
from implicitflow.parallel import Comm, together
from implicitflow.timing import timed


def cache_folder() -> Path:
    """IMPLICITFLOW_CACHE, or `implicitflow` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "implicitflow"
    return Path(os.environ.get("IMPLICITFLOW_CACHE") or default).expanduser().absolute()


def compile_form(form: Any, comm: Comm) -> Any:
    """Compile a UFL form, or nested lists of them."""
    folder = cache_folder()
    with timed("compiling forms"), _exclusive(folder, comm):
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"], "timeout": 600}
        try:
            return fem.form(form, jit_options=options)
        except Exception:
            compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
            if comm.bcast(shutil.which(compiler) is None):
                raise InputError(f"the C compiler '{compiler}' is missing; install it, or name one in CC") from None
            raise


@contextmanager
def _exclusive(folder: Path, comm: Comm) -> Iterator[None]:
    """Hold a lock that the system drops when its process dies.

    FFCx marks a compilation in progress by a C file with no `.cached` beside it, and waits for ever
    after a kill. While we hold the lock, any such file is a leftover.
    """
    with together(comm):
        lock = _acquire(folder) if comm.rank == 0 else None
    try:
        yield
    finally:
        if lock is not None:
            os.close(lock)


def _acquire(folder: Path) -> int:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        advice = "set IMPLICITFLOW_CACHE to a writable folder that every rank sees"
        raise InputError(f"cannot use the compile cache {folder} ({error.strerror}); {advice}") from None
    with suppress(OSError):  # Some network file systems have no locks.
        fcntl.flock(lock, fcntl.LOCK_EX)
    names = {path.name for path in folder.iterdir()}
    for name in names:
        if name.startswith("libffcx_") and name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink(missing_ok=True)
    return lock
