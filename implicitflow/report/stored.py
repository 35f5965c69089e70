"""The mesh and the fields of a snapshot, from its files."""

import os
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np

from implicitflow.report.sampling import edges_of
from implicitflow.results.xdmf import CELL_FIELDS, EDGES, MIDPOINTS


class StoredMesh:
    """`with_midpoints` makes linear cells quadratic, by a further node on each edge."""

    def __init__(self, path: Path, *, with_midpoints: bool) -> None:
        mesh = _read(path, ("points", "cells"))
        self.points, self.cells = mesh["points"], mesh["cells"]
        self._ends: np.ndarray | None = None
        if with_midpoints and self.cells.shape[1] in EDGES:
            count = len(self.points)
            self._ends, numbers = edges_of(self.cells)
            self._first_places = np.unique(numbers, return_index=True)[1]
            self.points = np.concatenate([self.points, self.points[self._ends].mean(axis=1)])
            self.cells = np.hstack([self.cells, count + numbers.reshape(len(self.cells), -1)])

    def fields(self, path: Path, names: Collection[str]) -> dict[str, np.ndarray]:
        """From a snapshot's file. A field for which it has no midpoints is linear along the edges."""
        if self._ends is None:
            return _read(path, names)
        nodal = [name for name in names if name not in CELL_FIELDS]
        fields = _read(path, names, optional=[MIDPOINTS + name for name in nodal])
        for name in nodal:
            middle = fields[name][self._ends].mean(axis=1)
            if (offsets := fields.pop(MIDPOINTS + name, None)) is not None:
                middle += offsets.reshape(-1, *middle.shape[1:])[self._first_places]
            fields[name] = np.concatenate([fields[name], middle])
        return fields


def has_midpoints(snapshot: Path) -> bool:
    with closing(_opened(snapshot)) as file:
        return MIDPOINTS.rstrip("/").encode() in file


def _opened(path: Path) -> h5py.h5f.FileID:
    """Through h5py's low level, which reads the many small files of a series three times as fast."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_file_locking(False, ignore_when_disabled=True)
    return h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access)


def _read(path: Path, names: Collection[str], optional: Collection[str] = ()) -> dict[str, np.ndarray]:
    arrays = {}
    with closing(_opened(path)) as file:
        for name in [*names, *(name for name in optional if name.encode() in file)]:
            with closing(h5py.h5d.open(file, name.encode())) as data:
                arrays[name] = np.empty(data.shape, np.int64 if name == "cells" else float)
                data.read(h5py.h5s.ALL, h5py.h5s.ALL, arrays[name])
    return arrays
