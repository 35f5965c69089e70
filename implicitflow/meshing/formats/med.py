"""Salome's MED files. Each cell or node has one family, and each family lists its groups."""

from pathlib import Path

import h5py
import numpy as np

from implicitflow.meshing.contents import CELL_TYPES, Block, MeshFile, Name
from implicitflow.meshing.faults import damaged, unsupported, unsupported_cells
from implicitflow.meshing.formats.arrays import numbered_groups, open_hdf5, padded_name

_CELLS = {
    "PO1": "vertex",
    "SE2": "line",
    "SE3": "line3",
    "TR3": "triangle",
    "TR6": "triangle6",
    "QU4": "quad",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tetra",
    "T10": "tetra10",
}
"""MED's tetrahedra are the mirror images of VTK's, but the middle nodes follow the corners in the same way."""

_OTHER_CELLS = {"HE8": "hexahedra", "H20": "hexahedra", "H27": "hexahedra", "PE6": "prisms", "PY5": "pyramids"}
_NAME_LENGTH = 80
"""The format pads a group's name to this many characters."""


def read(path: Path) -> MeshFile:
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", []))
        if not names:
            raise unsupported("it holds no MED mesh")
        if len(names) > 1:
            raise unsupported(f"it holds several meshes ({', '.join(names)}); export one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0) != 0:
            raise unsupported("it holds a structured grid; export it as an unstructured mesh")
        if mesh.attrs.get("REP", 0) in (1, 2):
            raise unsupported("its coordinates are cylindrical or spherical; export Cartesian ones")
        # Since MED 3 a mesh has time steps, and its families are kept apart from it.
        steps = [mesh] if "NOE" in mesh else list(mesh.values())
        if len(steps) != 1:
            raise unsupported("its mesh changes in time; export one step alone")
        families = mesh.get("FAS") or file.get(f"FAS/{names[0]}") or {}

        nodes, cells = steps[0]["NOE"], steps[0].get("MAI", {})
        points = _columns(nodes["COO"], int(mesh.attrs.get("ESP", mesh.attrs["DIM"])))
        cell_families = _families(families.get("ELEME", {}))
        blocks = [_block(kind, entities, cell_families) for kind, entities in cells.items()]
        return MeshFile(points, blocks, _groups(nodes, len(points), _families(families.get("NOEUD", {}))))


def _columns(data: h5py.Dataset, width: int) -> np.ndarray:
    """MED stores a table column after column."""
    if data.size % width or data.size != width * data.attrs.get("NBR", data.size // width):
        raise damaged(f"{data.name} does not hold as many rows as it announces")
    return data[()].reshape(width, -1).T


def _block(kind: str, entities: h5py.Group, families: dict[int, list[str]]) -> Block:
    if kind not in _CELLS:
        raise unsupported_cells(_OTHER_CELLS.get(kind, f"cells of MED's type {kind}"))
    if "NOD" not in entities:
        raise unsupported("its cells are given by their faces; export them with nodal connectivity")
    nodes = _columns(entities["NOD"], CELL_TYPES[_CELLS[kind]].nodes) - 1
    # A file that names no group at all is left with its families' numbers.
    if "FAM" in entities and not families:
        return Block(_CELLS[kind], nodes, numbered_groups(entities["FAM"][()]))
    return Block(_CELLS[kind], nodes, _groups(entities, len(nodes), families))


def _families(listing: h5py.Group) -> dict[int, list[str]]:
    """The names of the groups that each family belongs to."""
    return {
        int(family.attrs["NUM"]): [
            padded_name(row) for row in np.frombuffer(family["GRO/NOM"][()].tobytes(), "u1").reshape(-1, _NAME_LENGTH)
        ]
        for family in listing.values()
        if "GRO/NOM" in family
    }


def _groups(entities: h5py.Group, count: int, families: dict[int, list[str]]) -> dict[Name, np.ndarray]:
    if "FAM" not in entities:
        return {}
    numbers = entities["FAM"][()]
    if len(numbers) != count:
        raise damaged(f"{entities.name} does not have one family for each row")
    groups = {}
    for name in {name for names in families.values() for name in names if name}:
        rows = np.flatnonzero(np.isin(numbers, [number for number, names in families.items() if name in names]))
        if len(rows):
            groups[Name(name, None)] = rows
    return groups
