"""Cut every cell into children: uniform refinement and the barycentric split.

Children take their shape from the parent's own map, so curved cells stay curved, and they stay on
the parent's rank. Where the true boundary is known, refinement then moves the new nodes onto it.
"""

from dataclasses import replace

import basix
import numpy as np
from dolfinx import cpp, fem, la
from dolfinx import mesh as dmesh

from implicitflow.meshing.domain import INTERIOR, Domain, barycentric, facet_corners, lattice_element, simplex
from implicitflow.parallel import offsets

# Each child's vertices, as pairs of parent vertices to average. The tetrahedron's order is that of
# Bey (1995), under which repeated refinement makes at most three shapes.
_CHILDREN = {
    2: "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, 01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}


def refine(domain: Domain) -> Domain:
    """Halve every edge."""
    vertices = basix.geometry(simplex(domain.dim))
    pairs = [[[int(end) for end in pair] for pair in child.split()] for child in _CHILDREN[domain.dim].split(",")]
    refined = _subdivide(domain, vertices[np.array(pairs)].mean(axis=2), shared_degree=2 * domain.degree)
    _move_onto_true_shape(refined)
    return refined


def _move_onto_true_shape(domain: Domain) -> None:
    """Move the nodes of a newly made mesh's boundary facets, in place, if its true shape is known."""
    if domain.true_shape is None:
        return
    dim, geometry = domain.dim, domain.mesh.geometry
    closure = np.array(lattice_element(dim, domain.degree).basix_element.entity_closure_dofs[dim - 1])
    cells, local = np.nonzero(domain.facet_labels != INTERIOR)
    nodes = geometry.dofmaps[0][cells[:, None], closure[local]].ravel()
    labels = np.repeat(domain.facet_labels[cells, local], closure.shape[1])
    x = geometry.x[nodes, :dim]

    # A rank may hold a node but none of its facets, so the ranks pool their shifts and take the mean.
    pooled = la.vector(geometry.index_map(), dim + 1)
    sums = pooled.array.reshape(-1, dim + 1)
    np.add.at(sums, nodes, np.column_stack([domain.true_shape(x, labels) - x, np.ones(len(nodes))]))
    pooled.scatter_reverse(la.InsertMode.add)
    pooled.scatter_forward()
    geometry.x[:, :dim] += sums[:, :dim] / np.maximum(sums[:, dim:], 1)


def barycentric_split(domain: Domain) -> Domain:
    """Join each cell's centre to its vertices. Child i has the centre in place of vertex i."""
    vertices = basix.geometry(simplex(domain.dim))
    children = np.repeat(vertices[None], domain.dim + 1, axis=0)
    children[np.diag_indices(domain.dim + 1)] = vertices.mean(axis=0)
    return replace(_subdivide(domain, children, shared_degree=domain.degree), split=True)


def _subdivide(domain: Domain, children: np.ndarray, *, shared_degree: int) -> Domain:
    """`children` holds reference coordinates by child and vertex."""
    comm, dim = domain.comm, domain.dim
    cells, x = _child_nodes(domain, children, shared_degree)
    stay = cpp.graph.AdjacencyList_int32(np.full((len(cells), 1), comm.rank, dtype=np.int32))
    element = lattice_element(dim, domain.degree, (dim,))
    mesh = dmesh.create_mesh(comm, cells, element, x, (lambda *_: stay) if comm.size > 1 else None)
    parent, child = np.divmod(mesh.topology.original_cell_index - offsets(comm, len(cells))[comm.rank], len(children))

    # A child's facet lies on the parent's facet i where barycentric coordinate i vanishes on it.
    lies_on = (np.abs(barycentric(children)[:, facet_corners(dim)]) < 1e-12).all(axis=2)
    inherited = domain.facet_labels[parent[:, None], lies_on.argmax(axis=2)[child]]
    return replace(
        domain,
        mesh=mesh,
        cell_ids=domain.cell_ids[parent] * len(children) + child,
        cell_labels=domain.cell_labels[parent],
        facet_labels=np.where(lies_on.any(axis=2)[child], inherited, INTERIOR),
    )


def _child_nodes(domain: Domain, children: np.ndarray, shared_degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The children's global node numbers, and this rank's share of the coordinates.

    Nodes that neighbours share are numbered by a Lagrange space on the parents; the rest are private.
    """
    dim, count = domain.dim, len(domain.cell_ids)
    geometry = lattice_element(dim, domain.degree).basix_element
    shared = lattice_element(dim, shared_degree)
    wanted = (barycentric(geometry.points) @ children).reshape(-1, dim)
    points = list(shared.basix_element.points)
    for point in wanted:
        if not np.isclose(points, point).all(axis=1).any():
            points.append(point)
    slots = np.isclose(wanted[:, None], np.array(points)).all(axis=2).argmax(axis=1)
    coordinates = (domain.nodes @ geometry.tabulate(0, np.array(points))[0, :, :, 0].T).transpose(1, 2, 0)
    # A split keeps its parents' edges, and so their map.
    if domain.true_interior is not None and shared_degree > domain.degree:
        coordinates = domain.true_interior(domain.nodes[:, :, : dim + 1], barycentric(np.array(points)))

    dofmap = fem.functionspace(domain.mesh, shared).dofmap
    owned, private = dofmap.index_map.size_local, len(points) - shared.dim
    x = np.empty((owned + dofmap.index_map.num_ghosts, dim))
    x[dofmap.list] = coordinates[:, : shared.dim]
    x = np.concatenate([x[:owned], coordinates[:, shared.dim :].reshape(-1, dim)])

    shared_starts, private_starts = offsets(domain.comm, owned), offsets(domain.comm, count * private)
    numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(count, shared.dim)
    numbers += private_starts[np.searchsorted(shared_starts, numbers, side="right") - 1]
    first = shared_starts[domain.comm.rank + 1] + private_starts[domain.comm.rank]
    numbers = np.hstack([numbers, first + np.arange(count * private).reshape(count, private)])
    return numbers[:, slots].reshape(-1, geometry.dim), x
