"""Gmsh's formats 2, 4.0 and 4.1, as text or binary, with their physical groups."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, Block, MeshFile, Name
from implicitflow.meshing.faults import damaged, unsupported, unsupported_cells
from implicitflow.meshing.formats.arrays import Numbering, Stream, as_text, numbered_groups, runs

type Entity = tuple[int, int]
"""A dimension and a number."""

_TYPES = {
    15: "vertex",
    1: "line",
    8: "line3",
    2: "triangle",
    9: "triangle6",
    3: "quad",
    16: "quad8",
    10: "quad9",
    4: "tetra",
    11: "tetra10",
}
_OTHER_TYPES = {
    "hexahedra": (5, 12, 17),
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
    "cells of third or higher order": range(20, 34),
}
_TETRA10 = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]
"""Gmsh lists the last two edges the other way round from VTK."""

_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)[ \t]+([01])[ \t]+(\d+)[ \t\r]*\n")
_SECTION = re.compile(rb"(?m)^[ \t]*\$(\w+)[ \t\r]*\n")


@dataclass
class _File:
    version: str
    byte_order: str | None
    size: str
    """The type code of a count."""
    sections: list[tuple[str, bytes]]

    def bodies(self, name: str) -> list[bytes]:
        return [body for title, body in self.sections if title == name]

    def streams(self, name: str) -> Iterator[Stream]:
        """Each section of this name, which must be read to its end."""
        for body in self.bodies(name):
            stream = Stream(body, f"${name}", self.byte_order)
            yield stream
            stream.finish()

    def counted_streams(self, name: str) -> Iterator[tuple[int, Stream]]:
        """The same for format 2, where a section starts with a count that is text even in a binary file."""
        for body in self.bodies(name):
            count, _, data = body.lstrip().partition(b"\n")
            stream = Stream(data, f"${name}", self.byte_order)
            yield Stream(count, f"${name}", None).one("i8"), stream
            stream.finish()


def read(path: Path) -> MeshFile:
    file = _open(path.read_bytes())
    names = _physical_names(file)
    nodes = list(_nodes_2(file) if file.version == "2" else _nodes_4(file))
    if not nodes:
        raise damaged("it has no nodes")
    numbers = np.concatenate([numbers.ravel() for numbers, _ in nodes])
    points = np.concatenate([points for _, points in nodes])
    numbering = Numbering(numbers)
    if not np.array_equal(points[numbering.find(numbers)], points, equal_nan=True):
        raise damaged("it gives one number to nodes in different places")
    blocks = list(_elements_2(file, names) if file.version == "2" else _elements_4(file, names))
    if file.version != "2" and not file.bodies("Entities"):
        _add_groups_from_data(file, blocks, names)
    for block in blocks:
        block.nodes = numbering.find(block.nodes[:, _TETRA10] if block.type == "tetra10" else block.nodes)
    return MeshFile(points, blocks)


def _open(raw: bytes) -> _File:
    if raw.lstrip().startswith(b"("):
        raise unsupported("it is a Fluent mesh, not a Gmsh one")
    header = _HEADER.search(raw)
    if header is None or header[2] == b"0":
        raw = as_text(raw).encode() + b"\n"
        header = _HEADER.search(raw)
    if header is None:
        if b"$MeshFormat" in raw:
            raise damaged("its $MeshFormat is incomplete")
        if raw.lstrip().startswith(b"$NOD"):
            raise unsupported("it is in Gmsh's format 1; save it in format 4.1 or 2.2")
        raise unsupported("it has no $MeshFormat section, and so is not a Gmsh mesh")
    byte_order = None
    if header[2] == b"1":
        byte_order = "<" if raw[header.end() : header.end() + 1] == b"\1" else ">"
    file = _File(header[1].decode(), byte_order, f"u{int(header[3])}", list(_sections(raw)))
    if not file.bodies("Elements"):
        raise damaged("it has no $Elements")
    if file.bodies("PartitionedEntities"):
        raise unsupported("it is partitioned; save it whole, since the partitioning is done here")
    if file.version.partition(".")[0] == "2":
        file.version = "2"
    elif file.version == "4":
        # Gmsh means 4.0 by this, and some other writers 4.1, whose sections start with four counts.
        first_line = file.bodies("Elements")[0].lstrip().partition(b"\n")[0]
        file.version = "4.1" if byte_order is None and len(first_line.split()) == 4 else "4.0"
    elif file.version not in ("4.0", "4.1"):
        raise unsupported(f"it is in Gmsh's format {file.version}; save it in format 4.1 or 2.2")
    return file


def _sections(raw: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(raw, position):
        name, end = start[1].decode(), raw.find(b"$End" + start[1], start.end())
        if end < 0 and name.endswith(("Nodes", "Elements", "Entities", "PhysicalNames", "MeshFormat")):
            raise damaged(f"it has no $End{name}")
        if end >= 0:
            yield name, raw[start.end() : end]
        position = max(end + 1, start.end())


def _physical_names(file: _File) -> dict[Entity, str]:
    text = "\n".join(map(as_text, file.bodies("PhysicalNames")))
    rows = re.findall(r'(?m)^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+(?:"(.*)"|(\S+))', text)
    return {(int(dim), int(number)): quoted or bare for dim, number, quoted, bare in rows if quoted or bare}


def _cell_type(number: int) -> str:
    if number not in _TYPES:
        kinds = [kind for kind, numbers in _OTHER_TYPES.items() if number in numbers]
        raise unsupported_cells(kinds[0] if kinds else f"cells of Gmsh's type {number}")
    return _TYPES[number]


def _nodes_2(file: _File) -> Iterator[list[np.ndarray]]:
    """Tables of node numbers and of coordinates."""
    for count, stream in file.counted_streams("Nodes"):
        yield stream.records(count, ("i4", 1), ("f8", 3))
    for count, stream in file.counted_streams("ParametricNodes"):
        for _ in range(count):
            number, point, entity = stream.records(1, ("i4", 1), ("f8", 3), ("i4", 2))
            if (dim := int(entity[0, 0])) in (1, 2):  # Only curves and surfaces have parameters.
                stream.take(dim, "f8")
            yield [number, point]


def _elements_2(file: _File, names: dict[Entity, str]) -> Iterator[Block]:
    def text_layout(row: np.ndarray) -> tuple[int, list[int]]:
        """Number, type, count of tags, tags, nodes."""
        return 3 + int(row[2]) + CELL_TYPES[_cell_type(row[1])].nodes, [1, 2]

    def binary_layout(row: np.ndarray) -> tuple[int, list[int]]:
        """Type, count of elements, count of tags; then for each element its number, tags and nodes."""
        return 3 + int(row[1]) * (1 + int(row[2]) + CELL_TYPES[_cell_type(row[0])].nodes), [0, 1, 2]

    for count, stream in file.counted_streams("Elements"):
        for rows in runs(stream.rest("i4"), binary_layout if file.byte_order else text_layout, "$Elements"):
            kind, tags = _cell_type(rows[0, 0 if file.byte_order else 1]), int(rows[0, 2])
            dim, nodes = CELL_TYPES[kind]
            table = rows[:, 3:].reshape(-1, 1 + tags + nodes)[:, 1:] if file.byte_order else rows[:, 3:]
            count -= len(table)
            yield Block(kind, table[:, tags:], numbered_groups(table[:, 0], dim, names) if tags else {})
        if count:
            raise damaged(f"$Elements holds {'less' if count > 0 else 'more'} than it announces")


def _entity_groups(file: _File) -> dict[Entity, list[int]]:
    groups = {}
    for stream in file.streams("Entities"):
        for dim, count in enumerate(stream.take(4, file.size)):
            for _ in range(count):
                number = stream.one("i4")
                stream.take(3 if dim == 0 and file.version == "4.1" else 6, "f8")  # Its place or bounding box.
                # A group's sign only says which way the entity faces in it.
                groups[dim, number] = np.abs(stream.take(stream.one(file.size), "i4")).tolist()
                if dim:
                    stream.take(stream.one(file.size), "i4")  # The entities that bound it.
    return groups


def _entity_blocks(file: _File, name: str) -> Iterator[tuple[Stream, Entity, int, int]]:
    """For each block of a section: its entity, its element type or whether it is parametric, and its length."""
    for stream in file.streams(name):
        for _ in range(stream.take(4 if file.version == "4.1" else 2, file.size)[0]):
            first, second, kind = stream.take(3, "i4").tolist()
            entity = (first, second) if file.version == "4.1" else (second, first)
            yield stream, entity, kind, stream.one(file.size)


def _nodes_4(file: _File) -> Iterator[list[np.ndarray]]:
    for stream, (dim, _), is_parametric, count in _entity_blocks(file, "Nodes"):
        coordinates = ("f8", 3 + dim if is_parametric else 3)
        if file.version == "4.1":
            numbers, points = stream.take(count, file.size), stream.records(count, coordinates)[0]
        else:
            numbers, points = stream.records(count, ("i4", 1), coordinates)
        yield [numbers, points[:, :3]]


def _elements_4(file: _File, names: dict[Entity, str]) -> Iterator[Block]:
    groups = _entity_groups(file)
    for stream, (_, entity), number, count in _entity_blocks(file, "Elements"):
        kind = _cell_type(number)
        dim, nodes = CELL_TYPES[kind]
        (table,) = stream.records(count, (file.size if file.version == "4.1" else "i4", 1 + nodes))
        members = {Name(names.get((dim, group)), group): np.arange(count) for group in groups.get((dim, entity), [])}
        yield Block(kind, table[:, 1:], members if count else {})


def _add_groups_from_data(file: _File, blocks: list[Block], names: dict[Entity, str]) -> None:
    """meshio writes format 4.0 without entities, and keeps the groups as a value for each element in turn."""
    # A name, a time, and three whole numbers of which the last counts the values.
    heading = re.compile(rb'\s*1\s+"gmsh:physical"\s+1\s+\S+\s+3\s+\d+\s+1\s+(\d+)[ \r]*\n')
    for body in file.bodies("ElementData"):
        if found := heading.match(body):
            stream = Stream(body[found.end() :], "$ElementData", file.byte_order)
            numbers = stream.records(int(found[1]), ("i4", 1), ("f8", 1))[1].ravel()
            ends = np.cumsum([len(block.nodes) for block in blocks])
            for block, part in zip(blocks, np.split(numbers, ends[:-1]), strict=True):
                block.groups = numbered_groups(part, block.dim, names)
