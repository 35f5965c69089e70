"""Abaqus's element types, and the faces that its surfaces name."""

import re

from implicitflow.meshing.faults import unsupported_cells

_PLANE = r"(?:CPS|CPEG?|CG?AX|DCC?(?:2D|AX)|AC(?:2D|AX)|EMC2D|FC2D|COH(?:2D|AX)|(?:SF)?M3D|R3D|F3D|D?S|STRI)"
_SOLID = r"(?:A|DC?|F|EM|Q)?C3D"
_LINE = r"(?:T[23]D|RB?[23]D|RAX|F2D|FAX|DCC?1D|AC1D|DCCAX)"

_TYPES = {
    rf"{_LINE}2|(?:B|PIPE)[23][13]|(?:D?S|MG?|SFMG?)AX1": "line",
    r"(?:T[23]D|DC1D|AC1D)3|(?:B|PIPE)[23]2|(?:D?S|MG?|SFMG?)AX2": "line3",
    rf"{_PLANE}3": "triangle",
    rf"{_PLANE}4": "quad",
    rf"{_PLANE}6|STRI65": "triangle6",
    rf"{_PLANE}8": "quad8",
    rf"{_PLANE}9": "quad9",
    rf"{_SOLID}4": "tetra",
    rf"{_SOLID}10": "tetra10",
}
"""Letters after these, such as R or H, choose an integration rule or further unknowns and leave the shape alone."""

_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT")

_EDGES = {"triangle": [[0, 1], [1, 2], [2, 0]], "quad": [[0, 1], [1, 2], [2, 3], [3, 0]]}
_FACES = _EDGES | {"tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}


def cell_type(given: str) -> str | None:
    """None for masses, springs and connectors, which are no part of the domain."""
    for pattern, kind in _TYPES.items():
        if re.fullmatch(rf"(?:{pattern})(?:[A-Z]+5?)?", given):
            return kind
    if _WITHOUT_EXTENT.match(given):
        return None
    is_hexahedron = re.match(rf"{_SOLID}(8|20|27)", given)
    raise unsupported_cells(f"hexahedra ({given})" if is_hexahedron else f"elements of the type {given}")


def faces(kind: str) -> list[list[int]]:
    """The corners of the faces S1, S2, ... of a solid or plane element, which are a shell's edges E1, E2, ..."""
    return _FACES[kind.rstrip("0123456789")]
