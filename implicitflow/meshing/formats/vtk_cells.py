"""VTK's cell types, and the groups that one whole-number cell array gives."""

from collections.abc import Callable

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, Block, MeshFile
from implicitflow.meshing.faults import damaged, unsupported_cells
from implicitflow.meshing.formats.arrays import is_whole, likely_group_arrays, numbered_groups

_TYPES = {
    1: "vertex",
    3: "line",
    5: "triangle",
    9: "quad",
    10: "tetra",
    21: "line3",
    22: "triangle6",
    23: "quad8",
    24: "tetra10",
    28: "quad9",
}
_TYPES_OF_ANY_SIZE = {
    4: {2: "line"},  # polyline
    7: {3: "triangle", 4: "quad"},  # polygon
    68: {2: "line", 3: "line3"},  # The Lagrange cells, as DOLFINx and Firedrake write them.
    69: {3: "triangle", 6: "triangle6"},
    70: {4: "quad", 9: "quad9"},
    71: {4: "tetra", 10: "tetra10"},
}
_OTHER_TYPES = {11: "hexahedra", 12: "hexahedra", 25: "hexahedra", 29: "hexahedra", 13: "prisms", 14: "pyramids"}
_PIXEL = 8
"""A quadrilateral whose corners are listed row by row."""

type CellArrays = dict[str, Callable[[], np.ndarray]]
"""Each array is decoded only if it is wanted."""


def cell_type(number: int, nodes: int = 0) -> str:
    if kind := _TYPES.get(number) or _TYPES_OF_ANY_SIZE.get(number, {}).get(nodes):
        return kind
    size = f" with {nodes} nodes" if nodes else ""
    raise unsupported_cells(_OTHER_TYPES.get(number, f"cells of VTK's type {number}{size}"))


def cell_blocks(nodes: np.ndarray, ends: np.ndarray, types: np.ndarray) -> list[Block]:
    """One block for each run of like cells. `ends` says where in `nodes` each cell ends."""
    sizes = np.diff(ends, prepend=0)
    firsts = np.flatnonzero((np.diff(types, prepend=-1) != 0) | (np.diff(sizes, prepend=-1) != 0))
    blocks = []
    for first, after in zip(firsts, [*firsts[1:], len(types)], strict=False):
        number, size = int(types[first]), int(sizes[first])
        kind = "quad" if number == _PIXEL else cell_type(number, size)
        if size != CELL_TYPES[kind].nodes:
            raise damaged(f"a cell of VTK's type {number} has {size} nodes")
        rows = nodes[ends[first] - size : ends[after - 1]].reshape(-1, size)
        blocks.append(Block(kind, rows[:, [0, 1, 3, 2]] if number == _PIXEL else rows))
    return blocks


def with_groups(points: np.ndarray, blocks: list[Block], arrays: CellArrays) -> MeshFile:
    names = list(arrays)
    candidates = {names[place]: arrays[names[place]]() for place in likely_group_arrays(names)}
    usable = [name for name, values in candidates.items() if is_whole(values)]
    if usable:
        name = min(usable, key=lambda name: candidates[name].dtype.kind == "f")  # The first that is of integers.
        ends = np.cumsum([len(block.nodes) for block in blocks])
        if len(candidates[name]) != ends.max(initial=0):
            raise damaged(f"the array '{name}' does not have one value for each cell")
        for block, numbers in zip(blocks, np.split(candidates[name], ends[:-1]), strict=False):
            # Gmsh and meshio mark the cells of no group with -1, but 0 in the arrays that meshio has from Gmsh.
            block.groups = numbered_groups(numbers, no_group=0 if name in ("gmsh:physical", "medit:ref") else -1)
    return MeshFile(points, blocks)
