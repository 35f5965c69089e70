"""Refine some cells of a mesh, by bisecting edges.

A cell is cut through its longest marked edge, and so are its halves, until no marked edge is left. Neighbours put the
edges of their common facet in the same order, so they cut it alike and the mesh stays conforming. A cell with any
marked edge has its longest marked too, which keeps the angles from degenerating (Rivara, 1984). An edge of a
periodic side counts as one with its images, so the sides go on matching.

DOLFINx's own refinement is not used, since it would straighten curved cells and spoil stretched ones.
"""

from collections.abc import Sequence

import basix
import numpy as np
from dolfinx import la
from mpi4py import MPI

from implicitflow.meshing.cell_rows import CellRows, from_cell_rows
from implicitflow.meshing.domain import (
    INTERIOR,
    Domain,
    barycentric,
    facet_corners,
    global_entities,
    lattice_element,
    local_entities,
    simplex,
)
from implicitflow.meshing.matching import MatchedSides, match_sides
from implicitflow.meshing.pieces import components
from implicitflow.parallel import anywhere, total

_TIE_BREAK = 1e-4 * np.sqrt([[2, 3, 5], [3, 7, 11], [5, 11, 13]])
"""Added to the metric, this gives edges of equal length but different directions an order, wherever they lie."""


def cell_scales(domain: Domain) -> np.ndarray:
    """The typical extent of the cells along each axis, to the nearest factor of two.

    Edges are compared in these units, so that a pipe's long, thin cells are refined across the pipe too. A
    shape that has `grid_offsets` of its own, such as the annulus, uses those instead.
    """
    logs = np.log2(np.ptp(domain.nodes, axis=2))
    mean = total(domain.comm, logs.sum(axis=1)) / total(domain.comm, logs.shape[1])
    return 2.0 ** (mean.min() + np.round(mean - mean.min()))


def bisect(
    domain: Domain, generations: np.ndarray, scales: np.ndarray, periodic: Sequence[MatchedSides] = ()
) -> Domain:
    """Halve the volume of each cell at least so many times. `scales` are the `cell_scales` of the first mesh."""
    while anywhere(domain.comm, generations > 0):
        images = _EdgeImages(domain, periodic)
        # The rounding of a file's coordinates must not put the edges of two matching facets in different orders.
        lengths = images.greatest(_edge_lengths(domain, scales))
        # To bisect all of a cell's edges is to halve it once for each dimension.
        is_marked = (generations > 0)[:, None] & _is_longest(lengths) | (generations >= domain.dim)[:, None]
        parents, corners = _children(domain.dim, np.where(_closure(domain, is_marked, lengths, images), lengths, 0))
        halvings = np.floor(np.log2(np.bincount(parents, minlength=len(generations)))).astype(int)
        rows = _child_rows(domain, parents, corners) | {"generations": (generations - halvings)[parents]}
        for index, sides in enumerate(periodic):
            for key, facets in zip(("first", "second"), sides.both, strict=True):
                rows[f"{key} {index}"] = _inherited(facets, parents, corners, inside=False)
        domain, rows = from_cell_rows(domain, rows)
        generations = rows["generations"]
        periodic = [
            match_sides(domain, rows[f"first {index}"], rows[f"second {index}"], sides.names)
            for index, sides in enumerate(periodic)
        ]
    return domain


class _EdgeImages:
    """The edges on periodic sides, in sets that the translations take to each other."""

    def __init__(self, domain: Domain, periodic: Sequence[MatchedSides]) -> None:
        self._comm, self._count = domain.comm, 0
        if not periodic:
            return
        dim, edges = domain.dim, global_entities(domain, 1)
        middles = basix.geometry(simplex(dim))[_edges(dim)].mean(axis=1)
        on_facets = np.array([np.flatnonzero((_edges(dim) != apex).all(axis=1)) for apex in range(dim + 1)])
        links = np.hstack([sides.paired_points(middles, on_facets, edges) for sides in periodic])
        numbers, ends = np.unique(links, return_inverse=True)
        self._count, sets = components(len(numbers), *ends.reshape(2, -1))
        self._has_images = np.isin(edges, numbers)
        self._sets = sets[np.searchsorted(numbers, edges[self._has_images])]

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """Of some (cell, edge) values, none negative, the greatest at each edge's images. This is collective."""
        if not self._count:
            return values
        by_set, result = np.zeros(self._count), values.copy()
        np.maximum.at(by_set, self._sets, values[self._has_images])
        result[self._has_images] = total(self._comm, by_set, MPI.MAX)[self._sets]
        return result


def _edges(dim: int) -> np.ndarray:
    return np.array(basix.topology(simplex(dim))[1])


def _edge_lengths(domain: Domain, scales: np.ndarray) -> np.ndarray:
    """Their squares, as (cell, edge)."""
    dim, ends = domain.dim, domain.nodes[:, :, _edges(domain.dim)]
    start, end = ends[..., 0], ends[..., 1]
    vectors = domain.grid_offsets(start, end) if domain.grid_offsets else (end - start) / scales[:, None, None]
    metric = np.eye(dim) + _TIE_BREAK[:dim, :dim]
    return np.sum([metric[i, j] * vectors[i] * vectors[j] for i in range(dim) for j in range(dim)], axis=0)


def _is_longest(lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.shape[1]) == lengths.argmax(axis=1)[:, None]


def _closure(domain: Domain, is_marked: np.ndarray, lengths: np.ndarray, images: _EdgeImages) -> np.ndarray:
    """Spread the marks to every cell that has the edge or an image of it, and on to that cell's longest edge."""
    edges, is_longest = local_entities(domain, 1), _is_longest(lengths)
    marks = la.vector(domain.mesh.topology.index_map(1))
    while True:
        marks.array[:] = 0
        marks.array[edges[is_marked]] = 1
        marks.scatter_reverse(la.InsertMode.add)
        marks.scatter_forward()
        shared = images.greatest(marks.array[edges]) > 0
        is_marked = shared | is_longest & shared.any(axis=1, keepdims=True)
        if not anywhere(domain.comm, is_marked != shared):
            return is_marked


def _children(dim: int, priorities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each child's parent and corners, given the length of each marked edge and zero for the others.

    A corner is a vertex of the parent or, from dim + 1 on, the middle of one of its edges.
    """
    edges, count = _edges(dim), priorities.shape[1]
    # Only an edge between two of the parent's vertices can be marked. Any other gets the last, empty column.
    edge_between = np.full((dim + 1 + count,) * 2, count)
    edge_between[edges[:, 0], edges[:, 1]] = edge_between[edges[:, 1], edges[:, 0]] = np.arange(count)
    priorities = np.pad(priorities, ((0, 0), (0, 1)))

    parents, corners = np.arange(len(priorities)), np.tile(np.arange(dim + 1), (len(priorities), 1))
    for _ in range(count):
        own_edges = edge_between[corners[:, edges[:, 0]], corners[:, edges[:, 1]]]
        own_priorities = priorities[parents[:, None], own_edges]
        cut = np.flatnonzero(own_priorities.any(axis=1))
        chosen = own_priorities[cut].argmax(axis=1)
        middles, second_halves = dim + 1 + own_edges[cut, chosen], corners[cut]
        corners[cut, edges[chosen, 0]] = middles
        second_halves[np.arange(len(cut)), edges[chosen, 1]] = middles
        parents, corners = np.concatenate([parents, parents[cut]]), np.concatenate([corners, second_halves])
    order = np.argsort(parents, kind="stable")
    return parents[order], corners[order]


def _corner_coordinates(dim: int, corners: np.ndarray) -> np.ndarray:
    """Of the children's corners, in their parents."""
    return np.vstack([np.eye(dim + 1), np.eye(dim + 1)[_edges(dim)].mean(axis=1)])[corners]


def _inherited(by_facet: np.ndarray, parents: np.ndarray, corners: np.ndarray, *, inside: int) -> np.ndarray:
    """For each child's facets, the value of the parent's facet that they lie on, or else `inside`."""
    dim = corners.shape[1] - 1
    # A point lies on the parent's facet i where its barycentric coordinate i vanishes.
    lies_on = (_corner_coordinates(dim, corners)[:, facet_corners(dim)] == 0).all(axis=2)
    return np.where(lies_on.any(axis=2), np.take_along_axis(by_facet[parents], lies_on.argmax(axis=2), axis=1), inside)


def _child_rows(domain: Domain, parents: np.ndarray, corners: np.ndarray) -> CellRows:
    """The children take their shape from the parent's own map, so curved cells stay curved."""
    dim, vertex_count = domain.dim, domain.mesh.topology.index_map(0).size_global
    numbers = np.hstack([global_entities(domain, 0), vertex_count + global_entities(domain, 1)])

    # Barycentric coordinates in the parent, of all the children's nodes.
    geometry = lattice_element(dim, domain.degree).basix_element
    of_nodes = barycentric(geometry.points) @ _corner_coordinates(dim, corners)
    basis = geometry.tabulate(0, of_nodes[..., 1:].reshape(-1, dim))[0, :, :, 0] if len(parents) else np.zeros(0)
    nodes = np.einsum("cnm,icm->cni", basis.reshape(len(parents), geometry.dim, geometry.dim), domain.nodes[:, parents])

    if domain.true_interior is not None:
        nodes = domain.true_interior(domain.nodes[:, parents, : dim + 1], of_nodes)
    if domain.true_shape is not None:
        labels = domain.facet_labels[parents]
        child, node, facet = np.nonzero((np.abs(of_nodes) < 1e-12) & (labels != INTERIOR)[:, None])
        nodes[child, node] = domain.true_shape(nodes[child, node], labels[child, facet])
    return {
        "vertices": np.take_along_axis(numbers[parents], corners, axis=1),
        "nodes": nodes,
        "cell_labels": domain.cell_labels[parents],
        "facet_labels": _inherited(domain.facet_labels, parents, corners, inside=INTERIOR),
    }
