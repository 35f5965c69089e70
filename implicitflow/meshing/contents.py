"""What the readers give: a `MeshFile` as it is written, or the `Contents` of a mesh of triangles or tetrahedra."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class CellType(NamedTuple):
    dim: int
    nodes: int


CELL_TYPES = {
    "vertex": CellType(0, 1),
    "line": CellType(1, 2),
    "line3": CellType(1, 3),
    "triangle": CellType(2, 3),
    "triangle6": CellType(2, 6),
    "quad": CellType(2, 4),
    "quad8": CellType(2, 8),
    "quad9": CellType(2, 9),
    "tetra": CellType(3, 4),
    "tetra10": CellType(3, 10),
}
"""The cells that can be read, under meshio's names. Every reader gives their nodes in the order of VTK."""

SIMPLICES = {
    "triangle": [0, 1, 2],
    "triangle6": [0, 1, 2, 4, 5, 3],
    "tetra": [0, 1, 2, 3],
    "tetra10": [0, 1, 2, 3, 9, 8, 5, 7, 6, 4],
}
"""For each simplex, its nodes in the order of Basix."""


class Name(NamedTuple):
    text: str | None
    number: int | None


@dataclass
class Tags:
    """Groups of entities, each entity given by its sorted vertices. Any rank may hold any part."""

    groups: dict[Name, list[np.ndarray]] = field(default_factory=dict)

    def add(self, name: Name, vertices: np.ndarray) -> None:
        self.groups.setdefault(name, []).append(np.sort(vertices, axis=1).astype(np.int64))


@dataclass
class Contents:
    """This rank's rows of the points and the cells. Nodes are numbered through the ranks."""

    points: np.ndarray
    cells: np.ndarray
    dim: int
    regions: Tags = field(default_factory=Tags)
    facets: Tags = field(default_factory=Tags)


@dataclass
class Block:
    """Entities of one type, with the rows of each group that has some."""

    type: str
    nodes: np.ndarray
    groups: dict[Name, np.ndarray] = field(default_factory=dict)
    only_outer: bool = False
    """Whether these are facets of which only those on the boundary are meant."""

    @property
    def dim(self) -> int:
        return CELL_TYPES[self.type].dim


@dataclass
class MeshFile:
    """All that a file holds. Nodes are given by their rows in `points`."""

    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[Name, np.ndarray] = field(default_factory=dict)
    is_single_precision: bool = False
    """Whether the file declares fewer digits than it may hold. Diagonals are chosen by the declared ones."""


def row_ids(rows: np.ndarray) -> np.ndarray:
    """Equal rows get equal numbers."""
    order, ids = np.lexsort(rows.T), np.empty(len(rows), dtype=np.int64)
    ids[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return ids
