"""What the readers share: streams of numbers, records of mixed length, and numbered nodes and groups."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.contents import Name
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.text import decode

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_GROUP_ARRAYS = ("gmsh:physical", "cellentityids", "medit:ref", "cell_tags", "materialids", "objectid")
"""The names that Gmsh, meshio, OpenGeoSys and ParaView give to a cell array of group numbers."""

_BOOKKEEPING = re.compile(r"(?i)geometrical|^vtk|^(global|pedigree).*id")
"""The names of arrays that hold whole numbers, but not groups."""


def as_text(raw: bytes) -> str:
    try:
        return decode(raw)
    except InputError:
        raise unsupported("it should be text, but is not in UTF-8, UTF-16 or Windows-1252") from None


def parse_numbers(text: str, where: str) -> np.ndarray:
    """All the numbers in a text. Fortran's 1D-3 is understood."""
    text = text.strip().replace("D", "e").replace("d", "e")
    try:
        # Older NumPy stops silently at a word; the last 0 shows whether it reached the end.
        numbers = np.fromstring(text + " nan 0", sep=" ")
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) < 2 or not np.isnan(numbers[-2]):
        raise damaged(f"{where} holds something that is not a number")
    return numbers[:-2]


def whole(numbers: np.ndarray, where: str) -> np.ndarray:
    if numbers.dtype.kind == "f" and not is_whole(numbers):
        raise damaged(f"{where} has a fraction where a whole number belongs")
    return numbers.astype(np.int64)


def is_whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (numbers == np.round(numbers)).all())


class Stream:
    """Numbers taken in turn from text, or from bytes if a byte order ("<" or ">") is given."""

    def __init__(self, data: bytes, where: str, byte_order: str | None) -> None:
        self.where = where
        self.byte_order = byte_order
        self.position = 0
        self._bytes = data
        self._numbers = np.empty(0) if byte_order else parse_numbers(data.decode("latin-1"), where)

    def take(self, count: int, kind: str) -> np.ndarray:
        """`kind` is a NumPy type code such as "i4" or "f8"."""
        return self.records(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        """`count` records, as one table for each field. A field is a type code and a number of columns."""
        if self.byte_order:
            layout = np.dtype([("", self.byte_order + kind, (columns,)) for kind, columns in fields])
            start = self._advance(count * layout.itemsize, len(self._bytes))
            rows = np.frombuffer(self._bytes, layout, count, start)
            tables = [rows[name] for name in layout.names or ()]
        else:
            ends = np.cumsum([columns for _, columns in fields]).tolist()
            start = self._advance(count * ends[-1], len(self._numbers))
            tables = np.split(self._numbers[start : self.position].reshape(count, ends[-1]), ends[:-1], axis=1)
        return [
            table.astype(float) if kind.startswith("f") else whole(table, self.where)
            for table, (kind, _) in zip(tables, fields, strict=True)
        ]

    def rest(self, kind: str) -> np.ndarray:
        if self.byte_order:
            return self.take((len(self._bytes) - self.position) // np.dtype(kind).itemsize, kind)
        return self.take(len(self._numbers) - self.position, kind)

    def finish(self) -> None:
        is_left = self._bytes[self.position :].strip() if self.byte_order else self.position < len(self._numbers)
        if is_left:
            raise damaged(f"{self.where} holds more than it announces")

    def _advance(self, length: int, end: int) -> int:
        if not 0 <= length <= end - self.position:
            raise damaged(f"{self.where} holds less than it announces")
        self.position += length
        return self.position - length


def runs(values: np.ndarray, layout: Callable[[np.ndarray], tuple[int, list[int]]], where: str) -> Iterator[np.ndarray]:
    """Cut a list of records of mixed length into tables of like records, in order.

    `layout` is given the values from a record's start. It returns that record's length, and the columns that
    another record must share with it to be alike.
    """
    while len(values):
        try:
            length, columns = layout(values)
        except IndexError:
            raise damaged(f"{where} ends in the middle of a cell") from None
        if not 0 < length <= len(values):
            raise damaged(f"{where} ends in the middle of a cell")
        rows = values[: len(values) // length * length].reshape(-1, length)
        # Look ahead in doubling steps, so that many short runs cost no more than one long one.
        count = 1
        while count < len(rows):
            alike = (rows[count : 2 * count, columns] == rows[0, columns]).all(axis=1)
            if not alike.all():
                count += int(alike.argmin())
                break
            count += len(alike)
        yield rows[:count]
        values = values[count * length :]


class Numbering:
    """From the numbers that a file gives its nodes or cells to their rows."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._numbers, self._rows = np.unique(numbers, return_index=True)

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """The first row with each number, or -1 if there is none."""
        if not len(self._numbers):
            return np.full(numbers.shape, -1)
        places = np.searchsorted(self._numbers, numbers).clip(max=len(self._numbers) - 1)
        return np.where(self._numbers[places] == numbers, self._rows[places], -1)


def numbered_groups(
    numbers: np.ndarray, dim: int = 0, names: Mapping[tuple[int, int], str] | None = None, *, no_group: int | None = 0
) -> dict[Name, np.ndarray]:
    """The rows that carry each number. `names` is keyed by dimension and number."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    return {
        Name((names or {}).get((dim, number)), number): rows
        for number, rows in zip(map(int, values), np.split(order, starts[1:]), strict=False)
        if number != no_group
    }


def likely_group_arrays(names: Sequence[str]) -> list[int]:
    """The places of the cell arrays that may hold groups: those with a customary name first, then in order."""
    places = [place for place, name in enumerate(names) if not _BOOKKEEPING.search(name)]
    return sorted(places, key=lambda place: names[place].lower() not in _GROUP_ARRAYS)


def padded_name(characters: np.ndarray) -> str:
    """A name that is stored as a row of characters, filled up with blanks or ended by a zero."""
    return as_text(characters.tobytes().partition(b"\0")[0]).strip()


def open_hdf5(path: Path) -> h5py.File:
    try:
        with path.open("rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"its data in {path} cannot be opened: {error.strerror}") from None
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if HDF5_SIGNATURE.startswith(start):
            raise damaged(f"HDF5 cannot open {path.name} ({error})") from None
        raise unsupported(f"{path.name} is not an HDF5 file") from None


def linked_path(folder: Path, name: str) -> Path:
    """A file that another one names, perhaps with the backslashes of Windows."""
    return folder / name if (folder / name).exists() else folder / name.replace("\\", "/")
