"""The physical groups of a Gmsh file.

meshio keeps one group for each entity of a 4.1 file, fails if some entity has none, and confuses groups of
different dimensions that share a name. So these two sections are read here, and meshio does the rest.
"""

import re
import struct
from collections.abc import Callable

from implicitflow.errors import InputError
from implicitflow.text import decode

type Entity = tuple[int, int]
"""A dimension and a number."""


def _section(name: str, raw: bytes) -> re.Match[bytes] | None:
    return re.search(rb"(?ms)^\$%b[ \t\r]*\n(.*?)^\$End%b[ \t\r]*\n" % (name.encode(), name.encode()), raw)


def take_groups(raw: bytes) -> tuple[bytes, dict[Entity, str], dict[Entity, list[int]] | None]:
    """The file without its groups, the groups' names, and for format 4.1 each entity's groups."""
    header = re.search(rb"\$MeshFormat\s+(\S+) +(\d) +(\d)", raw[:100_000])
    if header is None:
        raise InputError("it is not a Gmsh mesh of format 2.2 or 4.1: it has no $MeshFormat section")
    if b"$EndElements" not in raw:
        raise InputError("the file is cut off: it has no $EndElements")
    if b"$PartitionedEntities" in raw:
        raise InputError("it is partitioned; save it whole, since the partitioning is done here")
    names: dict[Entity, str] = {}
    if found := _section("PhysicalNames", raw):
        rows = re.findall(r'(?m)^\s*(\d)\s+(-?\d+)\s+"(.*)"', decode(found[1]))
        names = {(int(dim), int(number)): name for dim, number, name in rows if name}
        raw = raw[: found.start()] + raw[found.end() :]
    found = _section("Entities", raw) if header[1] == b"4.1" else None
    if found is None:
        return raw, names, None
    read = _binary_reader(found[1], int(header[3])) if header[2] == b"1" else _text_reader(found[1])
    return raw[: found.start()] + raw[found.end() :], names, _entities(read)


def _entities(read: Callable[[str, int], list[float]]) -> dict[Entity, list[int]]:
    groups = {}
    for dim, count in enumerate(read("size", 4)):
        for _ in range(int(count)):
            number, _ = int(read("i", 1)[0]), read("d", 6 if dim else 3)
            groups[dim, number] = [abs(int(group)) for group in read("i", int(read("size", 1)[0]))]
            if dim:
                read("i", int(read("size", 1)[0]))
    return groups


def _text_reader(body: bytes) -> Callable[[str, int], list[float]]:
    words = iter(body.split())
    return lambda kind, count: [float(next(words)) for _ in range(count)]


def _binary_reader(body: bytes, size: int) -> Callable[[str, int], list[float]]:
    position = 0

    def read(kind: str, count: int) -> list[float]:
        nonlocal position
        layout = struct.Struct(f"={count}{('Q' if size == 8 else 'I') if kind == 'size' else kind}")
        position += layout.size
        return list(layout.unpack_from(body, position - layout.size))

    return read
