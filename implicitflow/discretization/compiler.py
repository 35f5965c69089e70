"""Compile forms, through a cache that any number of jobs can share and that a killed job cannot block.

FFCx's own cache needs file locks to tell a compilation in progress from a killed one, and needs each
node to see at once what another has written. Network file systems promise neither. So FFCx works in a
folder that is private to each process. Rank 0 alone uses the shared cache, and sends the modules to the others.
"""

import atexit
import functools
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import ufl
from dolfinx import default_scalar_type, fem, jit
from mpi4py import MPI

from implicitflow.discretization.form_cache import Module, cache_folder, fetch, store
from implicitflow.errors import InputError
from implicitflow.parallel import Comm, on_root, together
from implicitflow.timing import timed


def compile_form(form: Any, comm: Comm) -> Any:
    """Compile a UFL form, or nested lists of them."""
    with timed("compiling forms"):
        with together(comm):
            build_folder = _build_folder()
        try:
            modules = on_root(comm, lambda: [_module(single, build_folder) for single in _single_forms(form)])
            with together(comm):
                for module in filter(None, modules):
                    _unpack(module, build_folder)
            return fem.form(form, jit_options=_jit_options(build_folder))
        finally:
            _empty(build_folder)


def _single_forms(form: Any) -> Iterator[ufl.Form]:
    if isinstance(form, ufl.Form):
        yield form
    elif isinstance(form, Iterable) and not isinstance(form, ufl.ZeroBaseForm):
        for part in form:
            yield from _single_forms(part)


def _jit_options(build_folder: Path) -> dict[str, Any]:
    return {"cache_dir": build_folder, "cffi_extra_compile_args": ["-O2", "-g0"]}


def _module(form: ufl.Form, build_folder: Path) -> Module | None:
    """The form's module, from the cache or else compiled now. FFCx judges whether the cached one fits."""
    from cffi import VerificationError  # type: ignore[import-untyped]

    cached = fetch(form)
    if cached:
        _unpack(cached, build_folder)
    try:
        _, loaded, _ = jit.ffcx_jit(
            MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, _jit_options(build_folder)
        )
    except VerificationError as error:
        raise _compiler_failure(error) from None
    except OSError:
        raise
    except Exception:
        return None  # `fem.form` meets the same fault, and raises it on all ranks.
    path = Path(loaded.__file__)
    if cached and cached.file_name == path.name:
        return cached
    module = Module(path.name, path.read_bytes())
    store(form, module)
    return module


def _compiler_failure(error: Exception) -> InputError:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if shutil.which(compiler) is None:
        return InputError(f"the C compiler '{compiler}' is missing; install it, or name one in CC")
    return InputError(f"the C compiler '{compiler}' failed ({error}); it needs the Python headers, and room in TMPDIR")


def _unpack(module: Module, build_folder: Path) -> None:
    """Lay a module out as FFCx leaves one that it has finished."""
    path = build_folder / module.file_name
    if not path.exists():  # One that is there may be loaded, and must not be written over.
        path.write_bytes(module.code)
        name = module.file_name.partition(".")[0]
        (build_folder / f"{name}.c").touch()
        (build_folder / f"{name}.c.cached").touch()


def _empty(build_folder: Path) -> None:
    """Loaded modules outlive their files, and so a job that is killed later leaves none behind."""
    with suppress(OSError):
        for path in build_folder.iterdir():
            with suppress(OSError):
                path.unlink()


def _build_folder() -> Path:
    """This process's folder. It keeps its name, since a module would be loaded anew from every new path."""
    folder = _private_folder(os.getpid())
    if not folder.is_dir():  # Old temporary folders get cleared away under long jobs.
        _private_folder.cache_clear()
        folder = _private_folder(os.getpid())
    return folder


@functools.cache
def _private_folder(process: int) -> Path:
    parent = Path(tempfile.gettempdir())
    if os.statvfs(parent).f_flag & getattr(os, "ST_NOEXEC", 0):  # No module can be loaded from there.
        parent = cache_folder()
        parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"implicitflow-{process}-", dir=parent))
    atexit.register(_remove, folder, owner=process)
    return folder


def _remove(folder: Path, owner: int) -> None:
    """A forked process inherits its parent's exit handlers, but must leave its parent's folder alone."""
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
