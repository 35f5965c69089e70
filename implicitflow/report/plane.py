"""A run's snapshots on a plane of triangles: the mesh itself in 2D, a slice in 3D."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from implicitflow.report.slicing import Cut, best_cut, linear_cells
from implicitflow.report.stored import StoredMesh, has_midpoints
from implicitflow.results.xdmf import CELL_FIELDS

_STRETCH = (1 / 12, 6)
"""Beyond these ratios of height to width, a picture to scale would be a mere line."""


@dataclass(frozen=True)
class Plane:
    points: np.ndarray
    """With three coordinates, of which `axes` lie in the plane."""
    triangles: np.ndarray
    cells: np.ndarray
    """The cell of the mesh that each triangle is part of."""
    areas: np.ndarray
    fields: dict[str, np.ndarray]
    """By point for the nodal fields, else by triangle."""
    time: float
    axes: tuple[int, int] = (0, 1)
    position: str = ""
    """Where a slice lies."""
    window: np.ndarray | None = None
    """The lower and the upper corner of a close-up."""

    @cached_property
    def xy(self) -> np.ndarray:
        return self.points[:, self.axes]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper corner of the picture."""
        return np.array([self.xy.min(axis=0), self.xy.max(axis=0)]) if self.window is None else self.window

    @cached_property
    def aspect(self) -> float:
        """Height over width."""
        width, height = np.ptp(self.bounds, axis=0)
        return float(height / width)

    @property
    def is_to_scale(self) -> bool:
        return _STRETCH[0] < self.aspect < _STRETCH[1]

    @property
    def drawn_aspect(self) -> float:
        return self.aspect if self.is_to_scale else 1 / 6 if self.aspect < 1 else 1.0


class Planes:
    """The snapshots of one folder, all on the same plane. `has_symmetry` lets a slice lie on the mesh's boundary."""

    def __init__(self, folder: Path, *, has_symmetry: bool = False) -> None:
        self._folder = folder
        self._grids = ElementTree.parse(folder / "fields.xdmf").findall("Domain/Grid/Grid")
        self.times = [float(grid.findall("Time")[0].get("Value", 0)) for grid in self._grids]
        self._has_midpoints = bool(self._grids[-1].findall("Attribute")) and has_midpoints(self._file(-1, "Attribute"))
        self._meshes: dict[Path, StoredMesh] = {}
        self._points, self._cells = self._mesh(-1).points, self._mesh(-1).cells
        self._orders: dict[StoredMesh, tuple[np.ndarray, np.ndarray]] = {}
        cells, owners = linear_cells(self._cells)
        if cells.shape[1] == 3:
            self._cut = Cut(cells, owners)
        else:
            self._cut = best_cut(self._points, cells, owners, self._velocities(), has_symmetry=has_symmetry)
        self._plane_points = self._cut.at_points(self._points)
        corners = self._plane_points[self._cut.triangles]
        self._areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2

    @cached_property
    def scalars(self) -> list[str]:
        """The transported scalars: the nodal fields of one component that are not the flow's own."""
        fields = self._grids[-1].findall("Attribute[@AttributeType='Scalar'][@Center='Node']")
        return [name for field in fields if (name := field.get("Name", "")) not in ("pressure", "yield_margin")]

    def read(self, index: int, names: Collection[str]) -> Plane:
        """With those of the named fields that the snapshot has."""
        cut = self._cut
        fields = {
            name: values[cut.owners] if name in CELL_FIELDS else cut.at_points(values)
            for name, values in self._fields(index, names).items()
        }
        return Plane(
            self._plane_points,
            cut.triangles,
            cut.owners,
            self._areas,
            fields,
            self.times[index],
            cut.axes,
            cut.position,
        )

    def _velocities(self) -> np.ndarray:
        """At the start, half-way and at the end, since the fluid may be at rest at any one of them."""
        count = len(self.times)
        found = [self._fields(index, ["velocity"]) for index in {0, count // 2, count - 1}]
        return np.stack([fields.get("velocity", np.zeros_like(self._points)) for fields in found], axis=2)

    def _fields(self, index: int, names: Collection[str]) -> dict[str, np.ndarray]:
        written = [
            name for field in self._grids[index].findall("Attribute") if (name := field.get("Name", "")) in names
        ]
        mesh = self._mesh(index)
        fields = mesh.fields(self._file(index, "Attribute"), written) if written else {}
        if mesh.cells is self._cells:
            return fields
        if mesh not in self._orders:
            self._orders[mesh] = self._match(mesh)
        nodes, cells = self._orders[mesh]
        return {name: values[cells if name in CELL_FIELDS else nodes] for name, values in fields.items()}

    def _mesh(self, index: int) -> StoredMesh:
        if (path := self._file(index, "Geometry")) not in self._meshes:
            self._meshes[path] = StoredMesh(path, with_midpoints=self._has_midpoints)
        return self._meshes[path]

    def _match(self, mesh: StoredMesh) -> tuple[np.ndarray, np.ndarray]:
        """A resumed run numbers its nodes and cells anew. These are the earlier numbers of the last mesh's."""
        from scipy.spatial import KDTree  # Slow to import, and seldom needed.

        points, centres = mesh.points, mesh.points[mesh.cells].mean(axis=1)
        return KDTree(points).query(self._points)[1], KDTree(centres).query(self._points[self._cells].mean(axis=1))[1]

    def _file(self, index: int, element: str) -> Path:
        return self._folder / self._grids[index].findall(element)[0].findtext("DataItem", "").partition(":")[0]


def last_plane(folder: Path, names: Collection[str]) -> Plane:
    return Planes(folder).read(-1, names)
