"""SU2 meshes. Each marker is a group."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, Block, MeshFile, Name
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.arrays import as_text, parse_numbers, whole
from implicitflow.meshing.formats.vtk_cells import cell_type


def read(path: Path) -> MeshFile:
    text = re.sub(r"(?m)^[ \t]*%.*", "", as_text(path.read_bytes()))
    _, *parts = re.split(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)", text)
    sections = list(zip(parts[::3], map(str.strip, parts[1::3]), parts[2::3], strict=True))
    keys = [key for key, _, _ in sections]
    if "NDIME" not in keys:
        raise unsupported("it has no NDIME, and so is not an SU2 mesh")
    if keys.count("NELEM") > 1:
        raise unsupported("it has several zones; save the fluid's zone alone")
    if missing := [key for key in ("NELEM", "NPOIN", "NMARK") if key not in keys]:
        raise damaged(f"it has no {missing[0]}")

    values = {key: value for key, value, _ in sections}
    if _count("NMARK", values["NMARK"]) != keys.count("MARKER_ELEMS"):
        raise damaged("it does not have as many markers as it announces")
    dim, marker = _count("NDIME", values["NDIME"]), ""
    mesh = MeshFile(np.empty((0, dim)), [])
    for key, value, body in sections:
        if key == "NPOIN":
            mesh.points = _table(key, _rows(key, value, body), dim)
        elif key == "MARKER_TAG":
            marker = value
        elif key in ("NELEM", "MARKER_ELEMS"):
            mesh.blocks += _blocks(key, _rows(key, value, body), marker if key == "MARKER_ELEMS" else None)
    return mesh


def _count(key: str, value: str) -> int:
    if not (found := re.match(r"\d+", value)):
        raise damaged(f"{key} has no number")
    return int(found[0])


def _rows(key: str, value: str, body: str) -> list[list[str]]:
    count = _count(key, value)
    rows = [words for line in body.splitlines() if (words := line.split())]
    if len(rows) < count:
        raise damaged(f"{key} holds less than it announces")
    if len(rows) > count and rows[count][0][0] in "+-.0123456789":
        raise damaged(f"{key} holds more than it announces")
    return rows[:count]


def _table(key: str, rows: list[list[str]], width: int) -> np.ndarray:
    """The first columns. A row may go on with its own index."""
    if any(len(row) < width for row in rows):
        raise damaged(f"a row of {key} is too short")
    return parse_numbers(" ".join(word for row in rows for word in row[:width]), key).reshape(-1, width)


def _blocks(key: str, rows: list[list[str]], marker: str | None) -> list[Block]:
    """One block for each type, in the order of VTK's type numbers, which SU2 uses."""
    by_type = defaultdict(list)
    for first, *nodes in rows:
        by_type[_count(key, first)].append(nodes)
    blocks = []
    for number, cells in sorted(by_type.items()):
        kind = cell_type(number)
        nodes_by_cell = whole(_table(key, cells, CELL_TYPES[kind].nodes), key)
        blocks.append(Block(kind, nodes_by_cell, {Name(marker, None): np.arange(len(cells))} if marker else {}))
    return blocks
