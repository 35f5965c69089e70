"""An adapted mesh on the disk. A checkpoint names its cells by their ids, so it is of no use without this file."""

from pathlib import Path

import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.cell_rows import cell_rows, from_cell_rows
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import together
from implicitflow.results.storage import write_arrays
from implicitflow.results.xdmf import FORMAT

ADAPTED_MESH = "adapted-mesh.h5"


def write_mesh(domain: Domain, path: Path) -> None:
    write_arrays(domain.comm, path, cell_rows(domain), {"format": FORMAT})


def read_mesh(first: Domain, path: Path) -> Domain:
    """The mesh that was adapted from `first`, which gives it its groups. Each rank reads a slice."""
    import h5py

    comm = first.comm
    with together(comm):
        try:
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                count = len(file["cell_ids"])
                mine = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
                rows = {name: np.array(data[mine]) for name, data in file.items()}
        except (OSError, LookupError):
            raise InputError("this mesh is damaged; run again without --resume", place=str(path)) from None
    return from_cell_rows(first, rows)[0]
