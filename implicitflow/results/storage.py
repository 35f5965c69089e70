"""HDF5 files of all ranks' rows, which are whole or absent whenever the run is killed.

Only rank 0 touches the file. An NFS client may write back whole pages, so two nodes that write
neighbouring bytes can undo each other's work; and a node may not yet see a file that another has just made.
"""

import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from implicitflow.parallel import Comm, offsets, on_root, together
from implicitflow.results.files import partial_path

WINDOW = 2**23
"""The most bytes that rank 0 collects at a time: small beside a rank's own memory, and large for a disk."""


def write_arrays(
    comm: Comm,
    path: Path,
    arrays: Mapping[str, np.ndarray],
    attributes: Mapping[str, Any],
    previous: Path | None = None,
) -> dict[str, tuple[int, ...]]:
    """Write an HDF5 file in which each array is the ranks' rows, one rank after another. Returns the shapes.

    The rows stream through rank 0, so no rank holds a whole array, and h5py need not be built for MPI.
    With `previous`, the old file moves there once the new one is on the disk.
    """
    rows = np.sum(comm.allgather([len(array) for array in arrays.values()]), axis=0)
    shapes = {name: (int(count), *array.shape[1:]) for (name, array), count in zip(arrays.items(), rows, strict=True)}
    places = on_root(comm, lambda: _lay_out(partial_path(path), arrays, shapes, attributes))
    with ExitStack() as cleanup:
        file = None
        with together(comm):
            if comm.rank == 0:
                file = partial_path(path).open("r+b")
                cleanup.callback(_close_quietly, file)
        for array, place in zip(arrays.values(), places, strict=True):
            _stream(comm, array, file, place)
        with together(comm):
            if file:
                if previous:
                    file.flush()
                    os.fsync(file.fileno())
                file.close()  # NFS may report a full disk only now.
                _move_into_place(path, previous)
    if previous:
        _refresh_folder_cache(path.parent)
    return shapes


def _stream(comm: Comm, array: np.ndarray, file: BinaryIO | None, place: int) -> None:
    """Write the ranks' bytes from `place` on, one window at a time. Only rank 0 has the file."""
    mine = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    starts = offsets(comm, mine.size)
    for begin in range(0, starts[-1], WINDOW):
        edges = np.clip(starts, begin, begin + WINDOW)
        counts = np.diff(edges)
        skipped = max(begin - starts[comm.rank], 0)
        window = np.empty(counts.sum() if file else 0, np.uint8)
        comm.Gatherv(mine[skipped : skipped + counts[comm.rank]], (window, counts) if file else None)
        with together(comm):
            if file:
                file.seek(place + begin)
                file.write(window.data)


def _close_quietly(file: BinaryIO) -> None:
    """After a failure that all ranks share, a second one from closing would be rank 0's alone."""
    with suppress(OSError):
        file.close()


def _refresh_folder_cache(folder: Path) -> None:
    """Every rank reads a checkpoint, and NFS may take the name for the old file until the node opens the folder."""
    with suppress(OSError):
        os.close(os.open(folder, os.O_RDONLY))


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
