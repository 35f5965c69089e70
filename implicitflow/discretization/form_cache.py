"""The folder of compiled forms: one file for each, which appears in one move and carries its checksum.

Nothing is locked and nothing is deleted. Two jobs that need the same new form both compile it.
"""

import hashlib
import os
import platform
import sysconfig
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import basix
import ffcx
import ufl

from implicitflow.errors import InputError


class Module(NamedTuple):
    """A Python extension module that FFCx has built."""

    file_name: str
    code: bytes


def cache_folder() -> Path:
    """IMPLICITFLOW_CACHE, or `implicitflow` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "implicitflow"
    return Path(os.environ.get("IMPLICITFLOW_CACHE") or default).expanduser().absolute()


def fetch(form: ufl.Form) -> Module | None:
    """None if the form's file is missing or damaged."""
    try:
        checksum, _, contents = _entry(form).read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(contents):
        return None
    file_name, _, code = contents.partition(b"\n")
    return Module(Path(file_name.decode()).name, code)


def store(form: ufl.Form, module: Module) -> None:
    entry = _entry(form)
    draft = entry.with_name(f"{uuid.uuid4().hex}.partial")
    contents = module.file_name.encode() + b"\n" + module.code
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(contents) + b"\n" + contents)
        draft.replace(entry)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        advice = "set IMPLICITFLOW_CACHE to a writable folder"
        raise InputError(f"cannot use the compile cache {entry.parent} ({error.strerror}); {advice}") from None


def _entry(form: ufl.Form) -> Path:
    """Installations that share the folder get files of their own, so that they do not displace each other's."""
    build = [ffcx.__version__, basix.__version__, platform.libc_ver(), *sysconfig.get_config_vars("SOABI", "CFLAGS")]
    return cache_folder() / f"{_checksum(f'{form.signature()} {build}'.encode()).decode()}.cached"


def _checksum(contents: bytes) -> bytes:
    return hashlib.sha256(contents).hexdigest().encode()
