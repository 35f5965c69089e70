"""Medit meshes, also known as GMF or libMeshb, as text or binary. A cell's reference is its group."""

import re
from pathlib import Path

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, Block, MeshFile
from implicitflow.meshing.faults import damaged, unsupported, unsupported_cells
from implicitflow.meshing.formats.arrays import Stream, as_text, numbered_groups, parse_numbers, whole

_CELLS = {
    "Edges": "line",
    "EdgesP2": "line3",
    "Triangles": "triangle",
    "TrianglesP2": "triangle6",
    "Quadrilaterals": "quad",
    "QuadrilateralsQ2": "quad9",
    "Tetrahedra": "tetra",
    "TetrahedraP2": "tetra10",
}
_ANY_CELLS = re.compile(r"(?i:tri|quad|tetra|hexa|prism|penta|pyramid|poly)([a-z]*|[A-Z]*)([PQ]\d)?")
"""Sections that are not known are passed over, unless their names say that they hold cells."""

_NODE_PLACES = {
    "EdgesP2Ordering": "0 2 1",
    "TrianglesP2Ordering": "200 020 002 110 011 101",
    "QuadrilateralsQ2Ordering": "00 20 22 02 10 21 12 01 11",
    "TetrahedraP2Ordering": "2000 0200 0020 0002 1100 0110 1010 1001 0101 0011",
}
"""A file may state its own order of nodes, by each node's indices in the cell. These are those of VTK's order."""

_KEYWORDS = {
    3: "Dimension",
    4: "Vertices",
    5: "Edges",
    6: "Triangles",
    7: "Quadrilaterals",
    8: "Tetrahedra",
    9: "Prisms",
    10: "Hexahedra",
    24: "TrianglesP2",
    25: "EdgesP2",
    27: "QuadrilateralsQ2",
    30: "TetrahedraP2",
    33: "HexahedraQ2",
    46: "Polyhedra",
    47: "Polygons",
    49: "Pyramids",
    54: "End",
    86: "PrismsP2",
    87: "PyramidsP2",
    88: "QuadrilateralsQ3",
    89: "QuadrilateralsQ4",
    90: "TrianglesP3",
    91: "TrianglesP4",
    96: "TetrahedraP3",
    97: "TetrahedraP4",
    125: "BezierBasis",
    127: "EdgesP2Ordering",
    129: "TrianglesP2Ordering",
    131: "QuadrilateralsQ2Ordering",
    133: "TetrahedraP2Ordering",
}
"""The codes of the binary format that bear on the mesh."""

type Tables = list[tuple[str, np.ndarray]]
"""Each section's keyword and rows. Those of Vertices hold coordinates only."""


def read_text(path: Path) -> MeshFile:
    text = as_text(path.read_bytes())
    if text.lstrip().startswith("MFEM"):
        raise unsupported("it is an MFEM mesh, not a Medit one")
    # Drop comments, strings, and the names that follow these two keywords.
    text = re.sub(r'"[^"\n]*"|#.*', "", re.sub(r"(?m)^[ \t]*(Identifier|Geometry)[ \t]*\n.*", "", text))
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w*)", text)
    spellings = {keyword.lower(): keyword for keyword in [*_KEYWORDS.values(), "MeshVersionFormatted"]}
    keywords, bodies = [spellings.get(word.lower(), word) for word in parts[::2]], parts[1::2]
    if "MeshVersionFormatted" not in keywords and "Dimension" not in keywords:
        raise unsupported("it has no MeshVersionFormatted, and so is not a Medit mesh")
    if "End" not in keywords and not bodies[-1].strip() and not "End".startswith(keywords[-1]):
        raise damaged(f"it stops at '{keywords[-1]}'")
    dim, tables = 0, []
    for keyword, body in zip(keywords, bodies, strict=True):
        if keyword == "End":
            break
        if keyword == "Dimension":
            dim = _dimension(Stream(body.encode(), keyword, None).one("i4"))
        elif keyword == "BezierBasis" and body.strip() != "0":
            raise unsupported("its curved cells are given by Bézier control points")
        elif keyword == "Vertices" or keyword in _CELLS or keyword in _NODE_PLACES:
            tables.append((keyword, _text_table(keyword, parse_numbers(body, keyword), dim)))
        elif _ANY_CELLS.fullmatch(keyword) and body.split() != ["0"]:
            raise unsupported_cells(f"{keyword.lower()} (the section {keyword})")
    return _assemble(tables)


def _text_table(keyword: str, numbers: np.ndarray, dim: int) -> np.ndarray:
    widths = [_width(keyword, dim)]
    if keyword == "Quadrilaterals":  # Gmsh writes those of second order under the same keyword.
        widths += [9, 10]
    for width in widths:
        if len(numbers) and len(numbers) - 1 == numbers[0] * width:
            rows = numbers[1:].reshape(-1, width)
            return rows[:, :dim] if keyword == "Vertices" else whole(rows, keyword)
    raise damaged(f"{keyword} does not hold as many rows as it announces")


def read_binary(path: Path) -> MeshFile:
    raw = path.read_bytes()
    byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(raw[:4])
    if byte_order is None:
        raise unsupported("it does not start as a binary Medit mesh does; a text one should be named .mesh")
    stream = Stream(raw, "a section", byte_order)
    if (version := stream.take(2, "i4")[1]) not in (1, 2, 3, 4):
        raise unsupported(f"it is in version {version} of the Medit format")
    real = "f8" if version >= 2 else "f4"
    address = "i8" if version >= 3 else "i4"
    integer = "i8" if version >= 4 else "i4"
    dim, tables = 0, []
    while stream.position < len(raw) and (keyword := _KEYWORDS.get(stream.one("i4"), "")) != "End":
        next_section = stream.one(address)
        if keyword == "Dimension":
            dim = _dimension(stream.one("i4"))
        elif keyword == "Vertices":
            tables.append((keyword, stream.records(stream.one(integer), (real, dim), (integer, 1))[0]))
        elif keyword in _CELLS or keyword in _NODE_PLACES:
            tables.append((keyword, stream.records(stream.one(integer), (integer, _width(keyword, dim)))[0]))
        elif keyword == "BezierBasis" and stream.one("i4"):
            raise unsupported("its curved cells are given by Bézier control points")
        elif _ANY_CELLS.fullmatch(keyword) and stream.one(integer):
            raise unsupported_cells(f"{keyword.lower()} (the section {keyword})")
        elif next_section == 0:  # The last section.
            break
        elif stream.position <= next_section <= len(raw):
            stream.position = next_section
        else:
            raise damaged("a section ends outside the file")
    return _assemble(tables)


def _dimension(dim: int) -> int:
    if dim not in (2, 3):
        raise unsupported(f"its Dimension is {dim}")
    return dim


def _width(keyword: str, dim: int) -> int:
    """The numbers in one row of a section. Vertices and cells end with their reference."""
    if keyword in _NODE_PLACES:
        return len(_NODE_PLACES[keyword].split()[0])
    return 1 + (dim if keyword == "Vertices" else CELL_TYPES[_CELLS[keyword]].nodes)


def _assemble(tables: Tables) -> MeshFile:
    by_keyword = dict(tables)
    if [keyword for keyword, _ in tables].count("Vertices") != 1:
        raise damaged("it does not have exactly one section of Vertices")
    blocks = []
    for keyword, rows in tables:
        if keyword in _CELLS:
            nodes = rows[:, :-1] - 1
            if (ordering := f"{keyword}Ordering") in by_keyword:
                places = ["".join(map(str, indices)) for indices in by_keyword[ordering]]
                nodes = nodes[:, [places.index(place) for place in _NODE_PLACES[ordering].split()]]
            kind = f"quad{nodes.shape[1]}" if keyword == "Quadrilaterals" and nodes.shape[1] > 4 else _CELLS[keyword]
            blocks.append(Block(kind, nodes, numbered_groups(rows[:, -1])))
    return MeshFile(by_keyword["Vertices"], blocks)
