"""The output folder: who may write in it, and which of its files are ours."""

from __future__ import annotations

import fcntl
import itertools
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from implicitflow.errors import InputError
from implicitflow.results.files import partial_path
from implicitflow.results.lease import Lease, Tenancy, occupied

MANIFEST = ".implicitflow"
"""Lists every file that runs have written here, one JSON string a line. A running job holds its lock."""

_ALWAYS = ("summary.json", "history.csv", "case.yaml", "run.log", "fields.xdmf", "report.html")


@dataclass
class Manifest:
    """The files that runs have written in a folder. Only rank 0 opens it; other ranks of its node may `join`."""

    root: Path
    names: set[str] = field(default_factory=set)
    descriptor: int | None = None
    lease: Tenancy | None = None

    def open(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self.descriptor = os.open(self.root / MANIFEST, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
            self.lease = Lease(self.root, has_lock=self._lock(self.descriptor))
        except OSError as error:
            self.close()
            raise InputError(f"cannot write in this folder: {error.strerror}", place=str(self.root)) from None
        except InputError:
            self.close()
            raise
        self._read()

    def join(self, names: set[str], holder: str) -> None:
        """Write beside the rank that has opened the folder, whose names and lease these are."""
        self.names, self.lease = set(names), Tenancy(self.root, holder)
        self.descriptor = os.open(self.root / MANIFEST, os.O_WRONLY | os.O_APPEND)

    def close(self) -> None:
        if self.lease:
            self.lease.release()
            self.lease = None
        if self.descriptor is not None:
            os.close(self.descriptor)
            self.descriptor = None

    def claim(self, name: str) -> None:
        if self.lease:
            self.lease.confirm()
        if self.descriptor is not None and name not in self.names:
            self._refuse_foreign([name])
            os.write(self.descriptor, f"\n{json.dumps(name)}".encode())
            self.names.add(name)

    def claim_as_guest(self, name: str) -> None:
        """List a file without opening the manifest, which a running job may hold."""
        self._read()
        if name not in self.names:
            self._refuse_foreign([name])
            with (self.root / MANIFEST).open("a", encoding="utf-8") as file:
                file.write(f"\n{json.dumps(name)}")

    def clear(self, *, keep: bool) -> Path | None:
        """Delete earlier results or, with `keep`, move them to a numbered folder, which is returned."""
        assert self.descriptor is not None and self.lease is not None
        self.lease.confirm()
        self._refuse_foreign([name for name in _ALWAYS if name not in self.names])
        files = [path for name in sorted(self.names) if (path := self.root / name).is_file()]
        backup = self._new_backup() if keep and files else None
        for path in files:
            if backup:
                (backup / path.relative_to(self.root)).parent.mkdir(parents=True, exist_ok=True)
                path.replace(backup / path.relative_to(self.root))
            path.unlink(missing_ok=True)
        for name in self.names:
            partial_path(self.root / name).unlink(missing_ok=True)
        for parent in sorted({parent for name in self.names for parent in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):  # It stays if the user keeps files in it.
                (self.root / parent).rmdir()
        self.names.clear()
        os.ftruncate(self.descriptor, 0)
        return backup

    def _read(self) -> None:
        path = self.root / MANIFEST
        for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else ():
            with suppress(ValueError):
                name = PurePosixPath(str(json.loads(line)))
                if not name.is_absolute() and ".." not in name.parts:
                    self.names.add(str(name))

    def _lock(self, descriptor: int) -> bool:
        """Whether the file system has locks; some network file systems have none."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise occupied(self.root) from None
        except OSError:
            return False
        return True

    def _new_backup(self) -> Path:
        root = self.root.resolve()
        backup = next(path for n in itertools.count(1) if not (path := root.with_name(f"{root.name}.{n}")).exists())
        backup.mkdir()
        (backup / MANIFEST).write_bytes((self.root / MANIFEST).read_bytes())
        return backup

    def _refuse_foreign(self, names: list[str]) -> None:
        for name in names:
            if (self.root / name).exists():
                self._read()  # A guest may have listed it meanwhile.
            if name not in self.names and (self.root / name).exists():
                message = "no run wrote this file, so it is left alone; move it, or choose another folder with -o"
                raise InputError(message, place=str(self.root / name))


@dataclass(frozen=True)
class Folder:
    """The output folder, or one run's folder inside it."""

    manifest: Manifest
    prefix: str = ""

    @property
    def path(self) -> Path:
        return self.manifest.root / self.prefix

    def inside(self, name: str) -> Folder:
        return Folder(self.manifest, f"{self.prefix}{name}/")

    def names(self) -> list[str]:
        """The files that runs have written in it or below it. Only rank 0 knows them."""
        return sorted(name.removeprefix(self.prefix) for name in self.manifest.names if name.startswith(self.prefix))

    def file(self, name: str) -> Path:
        """The path of a file that is about to be written."""
        self.manifest.claim(self.prefix + name)
        return self.path / name
