"""HDF5 files that all ranks write, and that are whole or absent whenever the run is killed."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from implicitflow.parallel import Comm, on_root, together
from implicitflow.results.files import partial_path


def write_arrays(
    comm: Comm,
    path: Path,
    arrays: Mapping[str, np.ndarray],
    attributes: Mapping[str, Any],
    previous: Path | None = None,
) -> dict[str, tuple[int, ...]]:
    """Write an HDF5 file in which each array is the ranks' rows, one rank after another. Returns the shapes.

    Rank 0 lays the file out, and each rank then writes its own rows in place. So nothing is gathered,
    and h5py need not be built for MPI. With `previous`, the old file moves there once the new one is on the disk.
    """
    starts = np.cumsum([[0] * len(arrays), *comm.allgather([len(array) for array in arrays.values()])], axis=0)
    shapes = {
        name: (int(rows), *array.shape[1:]) for (name, array), rows in zip(arrays.items(), starts[-1], strict=True)
    }
    places = on_root(comm, lambda: _lay_out(partial_path(path), arrays, shapes, attributes))
    with together(comm), partial_path(path).open("r+b") as file:
        for array, place, start in zip(arrays.values(), places, starts[comm.rank], strict=True):
            if array.size:
                file.seek(place + int(start) * array[0].nbytes)
                file.write(np.ascontiguousarray(array).data)
        if previous:
            file.flush()
            os.fsync(file.fileno())
    on_root(comm, lambda: _move_into_place(path, previous))
    return shapes


def _move_into_place(path: Path, previous: Path | None) -> None:
    if previous and path.exists():
        path.replace(previous)
    partial_path(path).replace(path)


def _lay_out(
    path: Path, arrays: Mapping[str, np.ndarray], shapes: Mapping[str, tuple[int, ...]], attributes: Mapping[str, Any]
) -> list[int]:
    import h5py

    path.parent.mkdir(parents=True, exist_ok=True)
    # Through a Python file a full disk is an ordinary OSError, and HDF5 takes no locks.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs.update(attributes)
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        sets = [file.create_dataset(name, shapes[name], array.dtype, dcpl=layout) for name, array in arrays.items()]
        return [dataset.id.get_offset() for dataset in sets]
