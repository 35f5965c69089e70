"""Read a whole mesh file through meshio, and recover its groups."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.abaqus_text import plain_abaqus
from implicitflow.meshing.contents import Block, Contents, Name, to_simplices
from implicitflow.meshing.gmsh_groups import take_groups
from implicitflow.text import decode

type Reading = tuple[meshio.Mesh, list[Block]]


def read_whole(path: Path) -> Contents:
    if (reader := _READERS.get(path.suffix.lower())) is None:
        raise InputError(f"'{path.suffix}' is not a mesh format that can be read. Choose from: {', '.join(_READERS)}")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            mesh, blocks = reader(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio meets a damaged file with any exception at all.
        raise InputError(f"the file is damaged or cut off ({type(error).__name__}: {str(error)[:200]})") from None
    return to_simplices(mesh.points, blocks, mesh.point_sets)


def _through_file(read: Callable[[str], meshio.Mesh], content: bytes, suffix: str) -> meshio.Mesh:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"mesh{suffix}")).write_bytes(content)
        return read(str(path))


def _blocks(mesh: meshio.Mesh, numbers: Any = None, names: Mapping[tuple[int, int], str] | None = None) -> list[Block]:
    """`numbers` holds each block's group numbers, of which 0 is no group."""
    blocks = [Block(cells.type, cells.dim, np.asarray(cells.data)) for cells in mesh.cells]
    for block, tags in zip(blocks, numbers or [], strict=False):
        for number in map(int, np.setdiff1d(tags, [0])):
            block.groups[Name((names or {}).get((block.dim, number)), number)] = np.flatnonzero(tags == number)
    return blocks


def _gmsh(path: Path) -> Reading:
    raw = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+ +1", raw[:100_000]):
        raw = decode(raw).lstrip().encode()
    raw, names, entities = take_groups(raw)
    mesh = _through_file(meshio.gmsh.read, raw, ".msh")
    if entities is None:
        return mesh, _blocks(mesh, mesh.cell_data.get("gmsh:physical"), names)
    blocks = _blocks(mesh)
    for block, entity in zip(blocks, mesh.cell_data["gmsh:geometrical"], strict=True):
        for number in entities.get((block.dim, entity[0]), []) if len(entity) else []:
            block.groups[Name(names.get((block.dim, number)), number)] = np.arange(len(entity))
    return mesh, blocks


def _medit(path: Path) -> Reading:
    if path.suffix.lower() == ".meshb":
        mesh = _through_file(meshio.medit.read, path.read_bytes(), ".meshb")
    elif not re.search(r"(?m)^\s*End\s*$", text := decode(path.read_bytes())):
        raise InputError("the file is cut off, or is not a Medit mesh: it has no 'End'")
    else:  # meshio would read a file of version 1 in single precision.
        text = re.sub(r"MeshVersionFormatted\s+1", "MeshVersionFormatted 2", text)
        mesh = _through_file(meshio.medit.read, text.encode(), ".mesh")
    return mesh, _blocks(mesh, mesh.cell_data.get("medit:ref"))


def _abaqus(path: Path) -> Reading:
    mesh = _through_file(meshio.abaqus.read, plain_abaqus(decode(path.read_bytes())).encode(), ".inp")
    blocks = _blocks(mesh)
    for name, rows_by_block in mesh.cell_sets.items():
        for block, rows in zip(blocks, rows_by_block, strict=True):
            if len(rows):
                block.groups[Name(name, None)] = rows
    return mesh, blocks


def _su2(path: Path) -> Reading:
    """meshio drops the markers' names, so each name is given a number first."""
    text = decode(path.read_bytes())
    marker = re.compile(r"(?m)^(\s*MARKER_TAG\s*=)\s*(.*?)\s*$")
    numbers = {name: index for index, name in enumerate(dict.fromkeys(name for _, name in marker.findall(text)), 1)}
    numbered = marker.sub(lambda found: f"MARKER_TAG= {numbers[found[2]]}", text)
    mesh = _through_file(meshio.su2.read, re.sub(r"(?m)^(\w+) +=", r"\1=", numbered).encode(), ".su2")
    counts = {
        key: [int(n) for n in re.findall(rf"(?m)^\s*{key}\s*=\s*(\d+)", text)]
        for key in ("NELEM", "NMARK", "MARKER_ELEMS")
    }
    if sum(map(len, mesh.cells)) != sum(counts["NELEM"] + counts["MARKER_ELEMS"]) or counts["NMARK"] != [
        len(counts["MARKER_ELEMS"])
    ]:
        raise InputError("the file is cut off: it has fewer elements or markers than it announces")
    blocks, names = _blocks(mesh, mesh.cell_data["su2:tag"]), list(numbers)
    for block in blocks:
        block.groups = {Name(names[(name.number or 0) - 1], None): rows for name, rows in block.groups.items()}
    return mesh, blocks


def _xdmf(path: Path) -> Reading:
    mesh = meshio.xdmf.read(str(path))
    whole = {name: data for name, data in mesh.cell_data.items() if data[0].dtype.kind in "iu" and data[0].ndim == 1}
    names = {(int(dim), int(number)): name for name, (number, dim) in mesh.field_data.items()}
    return mesh, _blocks(mesh, whole.get("gmsh:physical") or next(iter(whole.values()), None), names)


_READERS: dict[str, Callable[[Path], Reading]] = {
    ".msh": _gmsh,
    ".xdmf": _xdmf,
    ".xmf": _xdmf,
    ".mesh": _medit,
    ".meshb": _medit,
    ".inp": _abaqus,
    ".su2": _su2,
}
