"""One reader for each mesh format, chosen by the file's suffix.

Checkpoints are stored by cell number, so the order in which a reader gives the cells, and the nodes of each
cell, must never change.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from implicitflow.errors import InputError
from implicitflow.meshing.contents import Contents, MeshFile
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats import abaqus, exodus, gmsh, med, medit, su2, vtk, vtu, xdmf

_READERS: dict[str, Callable[[Path], MeshFile]] = {
    ".msh": gmsh.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
    ".mesh": medit.read_text,
    ".meshb": medit.read_binary,
    ".inp": abaqus.read,
    ".su2": su2.read,
    ".med": med.read,
    ".vtu": vtu.read,
    ".vtk": vtk.read,
} | dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), exodus.read)

_LINKED_DATA: dict[Callable[[Path], MeshFile], Callable[[Path], Iterator[bytes]]] = {
    xdmf.read: xdmf.linked_data,
    abaqus.read: abaqus.linked_data,
}
"""For each reader whose format keeps data in other files, what gives that data."""


def read_whole(path: Path) -> MeshFile:
    with _reading(path) as reader:
        return reader(path)


def read_share(path: Path, rank: int, ranks: int) -> Contents | None:
    """This rank's rows of a file that the ranks can share out. None if one rank must read it whole."""
    with _reading(path) as reader:
        return xdmf.read_share(path, rank, ranks) if reader is xdmf.read else None


def linked_digest(path: Path) -> str:
    """A digest of the mesh data that the file keeps in other files."""
    digest = hashlib.sha256()
    with _reading(path) as reader:
        if reader in _LINKED_DATA:
            for data in _LINKED_DATA[reader](path):
                digest.update(data)
    return digest.hexdigest()


@contextmanager
def _reading(path: Path) -> Iterator[Callable[[Path], MeshFile]]:
    """Pick the reader, and turn whatever goes wrong in it into a message."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(error.strerror or "it cannot be opened") from None
    if (reader := _READERS.get(path.suffix.lower())) is None:
        raise unsupported(f"'{path.suffix}' is not a mesh format that can be read. Choose from: {', '.join(_READERS)}")
    if not start:
        raise damaged("it is empty")
    if start.startswith(b"version https://git-lfs"):
        raise unsupported("it is only a Git LFS pointer; fetch the mesh itself with `git lfs pull`")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield reader
    except InputError:
        raise
    except Exception as error:
        # The readers name the damage that they can prove. Anything else may as well be a dialect.
        detail = f"{type(error).__name__}: {str(error)[:200]}"
        raise unsupported(f"it is not laid out as '{path.suffix}' files are known to be ({detail})") from None
