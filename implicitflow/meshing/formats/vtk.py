"""VTK's legacy format for unstructured grids, as text or binary."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from implicitflow.meshing.contents import MeshFile
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.arrays import Stream, as_text, runs
from implicitflow.meshing.formats.vtk_cells import CellArrays, cell_blocks, with_groups

_NUMBER_TYPES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    "float": "f4",
    "double": "f8",
} | {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}

_END_OF_LINE = rb"[ \t\r]*\n"
_NEXT_KEYWORD = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[a-z]")


class _File:
    """Only the arrays that are wanted are looked for, each by its heading."""

    def __init__(self, raw: bytes) -> None:
        is_binary = re.match(rb"(?i).*\n.*\n\s*BINARY", raw) is not None
        self.raw = raw if is_binary else as_text(raw).lstrip().encode() + b"\n"
        self._byte_order = ">" if is_binary else None

    def find(self, pattern: bytes, start: int = 0) -> re.Match[bytes] | None:
        return re.compile(pattern + _END_OF_LINE, re.IGNORECASE).search(self.raw, start)

    def heading(self, keyword: str, words: int, start: int) -> re.Match[bytes]:
        if not (found := self.find(keyword.encode() + rb"[ \t]+(\w+)" * words, start)):
            raise damaged(f"it has no {keyword}")
        return found

    def array(self, heading: re.Match[bytes], count: int, number_type: bytes = b"int") -> np.ndarray:
        kind, start = _NUMBER_TYPES[number_type.decode().lower()], heading.end()
        if self._byte_order:
            end = start + count * np.dtype(kind).itemsize
        else:
            end = found.start() if (found := _NEXT_KEYWORD.search(self.raw, start)) else len(self.raw)
        stream = Stream(self.raw[start:end], heading[0].split()[0].decode("latin-1"), self._byte_order)
        values = stream.take(count, kind)
        stream.finish()
        return values


def read(path: Path) -> MeshFile:
    file = _File(path.read_bytes())
    if not file.raw.lower().startswith(b"# vtk datafile"):
        raise unsupported("it does not start as a VTK file does")
    after_title = file.raw.find(b"\n", file.raw.find(b"\n") + 1)
    dataset = file.heading("DATASET", 1, after_title)
    if dataset[1].upper() != b"UNSTRUCTURED_GRID":
        raise unsupported(f"it holds {dataset[1].decode()}, not an UNSTRUCTURED_GRID")
    heading = file.heading("POINTS", 2, dataset.end())
    points = file.array(heading, 3 * int(heading[1]), heading[2]).reshape(-1, 3)
    nodes, ends = _cells(file, file.heading("CELLS", 2, heading.end()))
    heading = file.heading("CELL_TYPES", 1, heading.end())
    types = file.array(heading, int(heading[1]))
    if len(types) != len(ends) or len(nodes) != ends.max(initial=0):
        raise damaged("it does not hold as many cells as it announces")
    return with_groups(points, cell_blocks(nodes, ends, types), _cell_arrays(file, len(types), heading.end()))


def _cells(file: _File, heading: re.Match[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of all cells in one list, and where each cell ends."""
    if offsets := file.find(rb"OFFSETS[ \t]+(\w+)", heading.end()):  # Since version 5.1.
        nodes = file.heading("CONNECTIVITY", 1, offsets.end())
        return file.array(nodes, int(heading[2]), nodes[1]), file.array(offsets, int(heading[1]), offsets[1])[1:]
    # Before that, each cell starts with its number of nodes.
    tables = list(runs(file.array(heading, int(heading[2])), lambda cell: (1 + int(cell[0]), [0]), "CELLS"))
    if not tables:
        raise unsupported("it has no cells")
    sizes = np.concatenate([table[:, 0] for table in tables])
    return np.concatenate([table[:, 1:].ravel() for table in tables]), np.cumsum(sizes)


def _cell_arrays(file: _File, count: int, start: int) -> CellArrays:
    """The SCALARS of one component, and the like arrays of a FIELD."""
    if not (section := file.find(rb"CELL_DATA[ \t]+\d+", start)):
        return {}
    following = file.find(rb"POINT_DATA[ \t]+\d+", section.end())
    scalars = rb"SCALARS +(\S+) +(\w+)(?: +1)?\s+LOOKUP_TABLE +\S+"
    field = rb"^(\S+) +1 +%d +([a-z]\w+)" % count
    pattern = re.compile(rb"(?im)(?:%b|%b)%b" % (scalars, field, _END_OF_LINE))
    arrays: CellArrays = {}
    for found in pattern.finditer(file.raw, section.end(), following.start() if following else len(file.raw)):
        name, number_type = found[1] or found[3], found[2] or found[4]
        if number_type.decode().lower() in _NUMBER_TYPES:
            arrays[name.decode("latin-1")] = partial(file.array, found, count, number_type)
    return arrays
