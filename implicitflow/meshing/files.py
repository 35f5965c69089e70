"""From a mesh file to a distributed domain with its groups."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.errors import InputError, Key
from implicitflow.meshing.bounds import bounding_box, point_text
from implicitflow.meshing.contents import Contents, Name
from implicitflow.meshing.domain import INTERIOR, Domain, Group, exterior_facets, facet_corners, lattice_element
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats import linked_digest, read_share, read_whole
from implicitflow.meshing.labels import label_entities, label_facets
from implicitflow.meshing.second_file import read_facets
from implicitflow.meshing.simplices import to_simplices
from implicitflow.parallel import Comm, anywhere, largest, together, total
from implicitflow.text import fold

_FLAT = 1e-9
"""A 2D mesh may be this thick in z, as a share of its size, from the rounding of its coordinates."""
_DEGENERATE = 1e-12
"""A Jacobian under this share of that of a square or cube round the cell is taken for rounding error."""


def read_domain(path: Path, comm: Comm) -> Domain:
    with _naming(f"the mesh {path}"):
        contents = _read(path, comm)
        _check_nodes(contents, comm)
        return _distribute(contents, comm)


def with_facets(domain: Domain, path: Path, key: Key = ()) -> Domain:
    """Add the facet groups of a second file to a mesh as it was read. They replace any of the same name or number."""
    comm, mesh = domain.comm, domain.mesh
    with _naming(f"the facets {path}", key):
        tags = read_facets(path, mesh)
        facets = _vertices(mesh)[:, facet_corners(domain.dim)]
        # Labelling the inner facets too leaves over only what is no facet of this mesh at all.
        for group in label_entities(comm, tags, facets.reshape(-1, domain.dim))[1]:
            if group.inside:
                raise InputError(f"it does not belong to this mesh, which lacks {group.inside} facets of group {group}")
    exterior, new_names = domain.facet_labels != INTERIOR, comm.bcast(list(tags.groups))
    numbers = {name.number for name in new_names} - {None}
    texts = {fold(name.text) for name in new_names if name.text}

    def is_kept(group: Group) -> bool:
        return group.number not in numbers and not (group.name and fold(group.name) in texts)

    for group in filter(is_kept, domain.boundaries):
        tags.add(Name(group.name, group.number), facets[np.isin(domain.facet_labels, group.labels)])
    facet_labels, boundaries, inner = label_facets(comm, tags, facets, exterior)
    inside = {(group.name, group.number): group.inside for group in filter(is_kept, domain.boundaries)}
    boundaries = tuple(replace(g, inside=inside.get((g.name, g.number), g.inside)) for g in boundaries)
    inner += tuple(filter(is_kept, domain.inner_groups))
    return replace(domain, facet_labels=facet_labels, boundaries=boundaries, inner_groups=inner)


def file_digests(path: Path, key: Key) -> tuple[str, str]:
    """Digests of a mesh file, and of the data that it keeps in other files."""
    with _naming(str(path), key):
        linked = linked_digest(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest(), linked


@contextmanager
def _naming(file: str, key: Key = ()) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use {file}: {error.message}", key) from None


def _read(path: Path, comm: Comm) -> Contents:
    """Rank 0 reads the whole file, unless it is an XDMF one that the ranks can share out."""
    contents = None
    with together(comm):
        contents = read_share(path, comm.rank, comm.size)
        if contents is None and comm.rank == 0:
            contents = to_simplices(read_whole(path))
    columns, nodes, dim = comm.bcast(contents and (contents.points.shape[1], contents.cells.shape[1], contents.dim))
    return contents or Contents(np.empty((0, columns)), np.empty((0, nodes), dtype=np.int64), dim)


def _check_nodes(contents: Contents, comm: Comm) -> None:
    if anywhere(comm, ~np.isfinite(contents.points)):
        raise InputError("a coordinate is not a finite number")
    if largest(comm, contents.cells) >= total(comm, len(contents.points)) or anywhere(comm, contents.cells < 0):
        raise damaged("a cell refers to a node that the file lacks")
    if contents.points.shape[1] < contents.dim or not anywhere(comm, len(contents.cells)):
        raise unsupported("it has no cells, or too few coordinates for them")
    if anywhere(comm, np.diff(np.sort(contents.cells, axis=1)) == 0):
        raise InputError("it has degenerate cells, which use a node twice")


def _distribute(contents: Contents, comm: Comm) -> Domain:
    dim, cells = contents.dim, np.ascontiguousarray(contents.cells)
    element = lattice_element(dim, 1 if cells.shape[1] == dim + 1 else 2, (dim,))
    if contents.points.shape[1] > dim:
        _check_flat(contents, comm)
    mesh = dmesh.create_mesh(comm, cells, element, np.ascontiguousarray(contents.points[:, :dim]))
    vertices = _vertices(mesh)
    cell_labels, regions = label_entities(comm, contents.regions, vertices)
    facet_labels, boundaries, inner = label_facets(
        comm, contents.facets, vertices[:, facet_corners(dim)], exterior_facets(mesh)
    )
    domain = Domain(
        mesh, np.array(mesh.topology.original_cell_index), cell_labels, facet_labels, boundaries, regions, inner
    )
    _check_shapes(domain)
    return domain


def _vertices(mesh: dmesh.Mesh) -> np.ndarray:
    """Each cell's vertices, in the node numbers of the file."""
    return np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][:, : mesh.topology.dim + 1]]


def _check_flat(contents: Contents, comm: Comm) -> None:
    """Nodes that no cell uses may lie anywhere; that can be told only where one rank has the whole mesh."""
    is_whole = total(comm, len(contents.points) > 0) == 1 and total(comm, len(contents.cells) > 0) == 1
    x = contents.points[np.unique(contents.cells)] if is_whole and len(contents.points) else contents.points
    low, high = bounding_box(comm, x.T)
    extent = high - low
    if extent[2] > _FLAT * extent.max():
        raise unsupported(
            "it is a surface in 3D, with no volume cells. Mesh the volume and put it in a physical group, "
            "or for a 2D flow put the mesh in a plane of constant z"
        )


def _check_shapes(domain: Domain) -> None:
    """Either orientation will do, but the Jacobian may not vanish or change sign in a cell."""
    element, nodes = lattice_element(domain.dim, domain.degree).basix_element, domain.nodes
    points = lattice_element(domain.dim, 3).basix_element.points if domain.degree > 1 else element.points[:1]
    volumes = np.linalg.det(np.einsum("icn,kqn->cqik", nodes, element.tabulate(1, points)[1:, :, :, 0]))
    least = (volumes * np.sign(volumes.sum(axis=1, keepdims=True))).min(axis=1)
    bad = least <= _DEGENERATE * np.ptp(nodes, axis=2).max(axis=0) ** domain.dim
    if count := int(total(domain.comm, bad.sum())):
        middle = np.vstack(domain.comm.allgather(nodes[:, bad].mean(axis=2).T[:1]))[0]
        raise InputError(f"{count} of its cells are degenerate, flat or folded over; one is near {point_text(middle)}")
