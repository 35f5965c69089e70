"""Exodus II files. Element blocks, side sets and node sets are groups, by name or number."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from implicitflow.meshing.contents import Block, MeshFile, Name, row_ids
from implicitflow.meshing.faults import damaged, unsupported, unsupported_cells
from implicitflow.meshing.formats.arrays import HDF5_SIGNATURE, open_hdf5, padded_name

_FAMILIES = {
    "SPHERE|CIRCLE|POINT": {1: "vertex"},
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE": {2: "line", 3: "line3"},
    "TRI": {3: "triangle", 6: "triangle6"},
    "QUAD": {4: "quad", 8: "quad8", 9: "quad9"},
    "SHELL": {2: "line", 3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"},
    "TET": {4: "tetra", 10: "tetra10"},
}
"""A type is known by the start of its name and its number of nodes, whose order is VTK's."""

_SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
}
"""The corners of sides 1, 2, ... A shell counts its two faces first, so that its edges start at 3."""

_MESH_VARIABLES = re.compile(r"coord[xyz]?|connect\d+|(eb|ss|ns)_(prop1|names)|(elem_ss|side_ss|node_ns)\d+")


@dataclass
class _Variables:
    """The arrays that describe the mesh, and the element type of each `connect` array."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)

    def add(self, key: str, array: np.ndarray, element_type: bytes | str) -> None:
        self.arrays[key] = array
        self.types[key] = (element_type.decode() if isinstance(element_type, bytes) else element_type).upper()

    def numbered(self, prefix: str) -> list[int]:
        """Empty blocks and sets have no array, so the numbers may have gaps."""
        return sorted(int(key.removeprefix(prefix)) for key in self.arrays if key.startswith(prefix))

    def name(self, kind: str, index: int) -> Name:
        names, numbers = self.arrays.get(f"{kind}_names"), self.arrays.get(f"{kind}_prop1")
        text = padded_name(names[index - 1]) if names is not None else ""
        return Name(text or None, index if numbers is None else int(numbers[index - 1]))


def read(path: Path) -> MeshFile:
    file = _open(path)
    if "coord" in file.arrays:
        points = file.arrays["coord"].T
    elif "coordx" in file.arrays:
        points = np.column_stack([file.arrays[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in file.arrays])
    else:
        raise unsupported("it has no coordinates, and so is not an Exodus mesh")
    indices = file.numbered("connect")
    blocks = [_block(file, index) for index in indices]
    types = [file.types[f"connect{index}"] for index in indices]
    sides = _side_sets(file, blocks, types, points.shape[1])

    taken = {name.number for block in sides for name in block.groups}
    node_sets = {}
    for index in file.numbered("node_ns"):
        name = file.name("ns", index)
        if name.number in taken:  # Node sets are numbered apart from side sets, which keep the number.
            name = Name(name.text or f"nodeset_{name.number}", None)
        node_sets[name] = file.arrays[f"node_ns{index}"] - 1
    for block in blocks:  # So are the blocks, of which some may be facets too.
        (name,) = block.groups
        if name.number in taken | {key.number for key in node_sets} and block.dim < max(b.dim for b in blocks):
            block.groups = {Name(name.text or f"block_{name.number}", None): block.groups[name]}
    return MeshFile(points, blocks + sides, node_sets)


def _open(path: Path) -> _Variables:
    with path.open("rb") as raw:
        start = raw.read(len(HDF5_SIGNATURE))
    variables = _Variables()
    if start == HDF5_SIGNATURE:  # netCDF-4
        with open_hdf5(path) as file:
            for key in filter(_MESH_VARIABLES.fullmatch, file):
                if isinstance(data := file[key], h5py.Dataset):
                    element_type = np.ravel(data.attrs.get("elem_type", ""))[0]
                    variables.add(key, data[()], element_type)
    elif start[:4] in (b"CDF\1", b"CDF\2"):
        try:
            from scipy.io import netcdf_file

            with netcdf_file(path, mmap=False) as file:
                for key in filter(_MESH_VARIABLES.fullmatch, file.variables):
                    element_type = getattr(file.variables[key], "elem_type", "")
                    variables.add(key, file.variables[key].data, element_type)
        except (ValueError, IndexError, TypeError):
            raise damaged("it holds less than its netCDF header announces") from None
    elif start[:4] == b"CDF\5":
        raise unsupported("it is stored as CDF-5; convert it with `nccopy -k netCDF-4`")
    else:
        raise unsupported("it is not a netCDF file, and so not an Exodus mesh")
    return variables


def _block(file: _Variables, index: int) -> Block:
    nodes, given = file.arrays[f"connect{index}"].astype(np.int64) - 1, file.types[f"connect{index}"]
    for start, kinds in _FAMILIES.items():
        if re.match(start, given) and nodes.shape[-1] in kinds:
            return Block(kinds[nodes.shape[-1]], nodes, {file.name("eb", index): np.arange(len(nodes))})
    raise unsupported_cells("hexahedra" if given.startswith("HEX") else f"cells of the type {given}")


def _side_sets(file: _Variables, blocks: list[Block], types: list[str], space_dim: int) -> list[Block]:
    """A side set lists elements, counted from 1 through all the blocks, and a side of each."""
    indices = file.numbered("elem_ss")
    if not indices:
        return []
    elements = np.concatenate([file.arrays[f"elem_ss{index}"] for index in indices]).astype(np.int64) - 1
    sides = np.concatenate([file.arrays[f"side_ss{index}"] for index in indices]).astype(np.int64)
    owners = np.concatenate([np.full(len(file.arrays[f"elem_ss{index}"]), index) for index in indices])
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    if len(sides) != len(elements) or ((elements < 0) | (elements >= starts[-1])).any():
        raise damaged("a side set refers to an element that the file lacks")

    dim, facets = max(block.dim for block in blocks), []
    for block, given, start in zip(blocks, types, starts, strict=False):
        here = (start <= elements) & (elements < start + len(block.nodes))
        nodes, side, owner = block.nodes[elements[here] - start], sides[here], owners[here]
        if not here.any() or block.dim < dim - 1:
            continue
        if block.dim == dim - 1:  # The faces of a shell or a bar that lies on the boundary.
            corners, owner = nodes[side <= 2, :dim], owner[side <= 2]
        else:
            is_shell = "SHELL" in given
            if given.startswith("TRI") and space_dim == 3 and not is_shell:
                is_shell = _counts_as_shell(blocks, nodes, side)
            if is_shell:
                nodes, side, owner = nodes[side > 2], side[side > 2] - 2, owner[side > 2]
            table = np.array(_SIDES[block.type.rstrip("0123456789")])
            if ((side < 1) | (side > len(table))).any():
                raise damaged(f"a side set refers to a side that a {given} lacks")
            corners = np.take_along_axis(nodes, table[side - 1], axis=1)
        groups = {file.name("ss", index): np.flatnonzero(owner == index) for index in np.unique(owner).tolist()}
        facets.append(Block("line" if dim == 2 else "triangle", corners, groups))
    return facets


def _counts_as_shell(blocks: list[Block], nodes: np.ndarray, sides: np.ndarray) -> bool:
    """Whether triangles with three coordinates have the edges 3 to 5, as in Cubit, or 1 to 3, as in libMesh."""
    if (sides != 3).any():
        return bool(sides.max() > 3)
    # Only side 3 is used. The right reading is the one that puts it on the boundary.
    surfaces = [block for block in blocks if block.dim == 2]
    edges = np.vstack([block.nodes[:, _SIDES[block.type.rstrip("0123456789")]].reshape(-1, 2) for block in surfaces])
    ids = row_ids(np.sort(np.vstack([edges, nodes[:, [0, 1]], nodes[:, [2, 0]]]), axis=1))
    is_outer = np.bincount(ids[: len(edges)])[ids[len(edges) :]] == 1
    as_shell, as_plane = is_outer.reshape(2, -1).all(axis=1)
    if as_shell == as_plane:
        raise unsupported("the sides of its triangles can be counted in two ways; export it with two coordinates")
    return bool(as_shell)
