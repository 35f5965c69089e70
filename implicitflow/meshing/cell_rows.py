"""A mesh as plain rows, one for each cell, from which a distributed mesh can be made on any number of ranks."""

from collections.abc import Mapping
from dataclasses import replace

import basix
import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.meshing.contents import row_ids
from implicitflow.meshing.domain import Domain, global_entities, lattice_element, simplex
from implicitflow.parallel import Comm, offsets

type CellRows = dict[str, np.ndarray]
"""`vertices` has global numbers, `nodes` coordinates as (cell, node, direction), and `cell_labels` and `facet_labels`
are the domain's. `cell_ids` may be left out. Any further array just travels with its cells."""


def cell_rows(domain: Domain) -> CellRows:
    return {
        "vertices": global_entities(domain, 0),
        "nodes": domain.nodes.transpose(1, 2, 0),
        "cell_labels": domain.cell_labels.astype(np.int64),
        "facet_labels": domain.facet_labels.astype(np.int64),
        "cell_ids": domain.cell_ids.astype(np.int64),
    }


def from_cell_rows(like: Domain, rows: Mapping[str, np.ndarray]) -> tuple[Domain, CellRows]:
    """A domain with the groups of `like`, shared evenly among the ranks; and the rows, each on its cell's new rank."""
    comm, dim = like.comm, like.dim
    cells, x = _numbered_nodes(comm, rows["vertices"], rows["nodes"])
    mesh = dmesh.create_mesh(comm, cells, lattice_element(dim, like.degree, (dim,)), x)
    origins = np.array(mesh.topology.original_cell_index)
    moved = _fetch(comm, {name: array for name, array in rows.items() if name != "nodes"}, origins)
    domain = replace(
        like,
        mesh=mesh,
        cell_ids=moved.get("cell_ids", origins),
        cell_labels=moved["cell_labels"],
        facet_labels=moved["facet_labels"],
    )
    return domain, moved


def _numbered_nodes(comm: Comm, vertices: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' global node numbers, and this rank's share of the coordinates.

    A node is known by the two vertices that it lies between. Its copies meet on the rank that the first one picks.
    """
    count, dim = vertices.shape[1], nodes.shape[2]
    ends = [[corner, corner] for corner in range(count)] + basix.topology(simplex(dim))[1]
    keys = np.sort(vertices[:, ends[: nodes.shape[1]]], axis=2).reshape(-1, 2)
    x, homes = nodes.reshape(-1, dim), keys[:, 0] % comm.size
    received = comm.alltoall([(keys[homes == rank], x[homes == rank]) for rank in range(comm.size)])
    all_keys, all_x = (np.concatenate(part) for part in zip(*received, strict=True))
    own_numbers = row_ids(all_keys)
    own_x = np.empty((own_numbers.max(initial=-1) + 1, dim))
    own_x[own_numbers] = all_x

    own_numbers += offsets(comm, len(own_x))[comm.rank]
    answers = comm.alltoall(np.split(own_numbers, np.cumsum([len(part) for part, _ in received])[:-1]))
    numbers = np.empty(len(keys), dtype=np.int64)
    numbers[np.argsort(homes, kind="stable")] = np.concatenate(answers)
    return numbers.reshape(nodes.shape[:2]), own_x


def _fetch(comm: Comm, rows: Mapping[str, np.ndarray], wanted: np.ndarray) -> CellRows:
    """The rows with some global numbers, where the rows are numbered through the ranks."""
    starts = offsets(comm, len(rows["vertices"]))
    homes = np.searchsorted(starts, wanted, side="right") - 1
    asked = comm.alltoall([wanted[homes == rank] - starts[rank] for rank in range(comm.size)])
    answers = comm.alltoall([{name: array[part] for name, array in rows.items()} for part in asked])
    places = np.argsort(np.argsort(homes, kind="stable"))
    return {name: np.concatenate([answer[name] for answer in answers])[places] for name in rows}
