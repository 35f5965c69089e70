"""Periodic boundaries: which nodes are images of each other.

The mesh and its function spaces are left as they are, so a field has a value at every image of a node. The linear
solver takes one unknown for all of them, and so keeps them equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from implicitflow.case.boundaries import Periodic
from implicitflow.discretization.dofs import global_numbers
from implicitflow.meshing.domain import Domain
from implicitflow.meshing.matching import MatchedSides
from implicitflow.meshing.pieces import Pieces, components
from implicitflow.parallel import Comm, anywhere, total


@dataclass(frozen=True)
class Images:
    """The nodes of one space that lie on periodic sides, in sets of images. A set has two nodes, or more at an edge.

    The methods take owned arrays with any number of values to a node, and are collective.
    """

    comm: Comm
    node_count: int
    """Of all the nodes that this rank owns."""
    nodes: np.ndarray
    """Those of them that have images."""
    set_of_node: np.ndarray
    is_original: np.ndarray
    """Marks one node of each set, which stands for the rest. Those are its copies."""
    periods: np.ndarray
    """(node, pair of sides): how many times the way from the original leads from a second side to its first."""
    set_count: int
    loops: np.ndarray
    """The same counts, for each way that leads from a node through its images and back. Most are zero and left out."""

    @property
    def copies(self) -> np.ndarray:
        return self.nodes[~self.is_original]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """At each node, the sum over it and its images."""
        if not self.set_count:
            return values
        width = values.size // max(self.node_count, 1)
        if self._has_empty_rank:  # It cannot tell from its own array how many values a node has.
            width = max(self.comm.allgather(width))
        result = values.astype(float).reshape(self.node_count, width)
        by_set = np.zeros((self.set_count, width))
        np.add.at(by_set, self.set_of_node, result[self.nodes])
        result[self.nodes] = total(self.comm, by_set)[self.set_of_node]
        return result.reshape(values.shape)

    def any(self, flags: np.ndarray) -> np.ndarray:
        return self.sums(flags) > 0

    def means(self, values: np.ndarray, preferred: np.ndarray | None = None) -> np.ndarray:
        """The nearest periodic values. Where some of a set's values are `preferred`, it takes the mean of those."""
        if not self.set_count:
            return values
        if preferred is None:
            counts = np.repeat(self._counts, values.size // max(self.node_count, 1))
            return self.sums(values) / counts.reshape(values.shape)
        weights = np.ones(values.shape) * (preferred | ~self.any(preferred))
        return self.sums(weights * values) / self.sums(weights)

    @cached_property
    def _counts(self) -> np.ndarray:
        """For each owned node, the size of its set."""
        return self.sums(np.ones(self.node_count))

    @cached_property
    def _has_empty_rank(self) -> bool:
        return anywhere(self.comm, not self.node_count)


class Periodicity:
    """All of a problem's pairs of periodic sides. It is false if there are none."""

    def __init__(self, domain: Domain, pairs: Sequence[tuple[Periodic, MatchedSides]]) -> None:
        self.domain = domain
        self.pairs = pairs
        self.facets = np.zeros(domain.facet_labels.shape, dtype=bool)
        """Of all the sides."""
        for _, sides in pairs:
            self.facets |= sides.first | sides.second
        self._images: dict[int, tuple[fem.FunctionSpace, Images]] = {}

    def __bool__(self) -> bool:
        return bool(self.pairs)

    def images(self, space: fem.FunctionSpace) -> Images:
        """A discontinuous space has no nodes on facets, and so no images."""
        if id(space) not in self._images:
            links = [self._links(space, sides) for _, sides in self.pairs]
            self._images[id(space)] = space, _images(space, links)
        return self._images[id(space)][1]

    def joined(self, pieces: Pieces) -> Pieces:
        """Pieces become one if fluid passes between them through periodic sides."""
        by_facet = np.broadcast_to(pieces.of_cell[:, None], self.facets.shape)
        links = [np.unique(np.column_stack(sides.paired(by_facet)), axis=0) for _, sides in self.pairs]
        return pieces.joined(link for part in links for link in part)

    @staticmethod
    def _links(space: fem.FunctionSpace, sides: MatchedSides) -> np.ndarray:
        """The global numbers of matching nodes, as (side, pair)."""
        element, size = space.ufl_element().basix_element, space.dofmap.bs
        on_facets = np.array(element.entity_closure_dofs[sides.domain.dim - 1], dtype=int)
        if not on_facets.size:
            return np.zeros((2, 0), dtype=int)
        numbers = global_numbers(space)[::size] // size
        return np.unique(sides.paired_points(element.points, on_facets, numbers[space.dofmap.list]), axis=1)


def _images(space: fem.FunctionSpace, links: list[np.ndarray]) -> Images:
    """The connected components of the graph whose edges are each pair of sides' links. Every rank has all of it."""
    numbers, ends = np.unique(np.hstack([np.zeros((2, 0), dtype=int), *links]), return_inverse=True)
    firsts, seconds = ends.reshape(2, -1)
    count, set_of_node = components(len(numbers), firsts, seconds) if len(numbers) else (0, numbers)
    is_original = np.zeros(len(numbers), dtype=bool)
    is_original[np.unique(set_of_node, return_index=True)[1]] = True

    # Walk outwards from the originals, and count the sides that each step crosses.
    steps = np.repeat(np.eye(len(links), dtype=int), [part.shape[1] for part in links], axis=0)
    periods, is_reached = np.zeros((len(numbers), len(links)), dtype=int), is_original.copy()
    while not is_reached.all():
        for start, end, sign in ((seconds, firsts, 1), (firsts, seconds, -1)):
            is_new = is_reached[start] & ~is_reached[end]
            periods[end[is_new]] = periods[start[is_new]] + sign * steps[is_new]
            is_reached[end[is_new]] = True
    loops = periods[seconds] + steps - periods[firsts]

    start, stop = space.dofmap.index_map.local_range
    own = (start <= numbers) & (numbers < stop)
    return Images(
        comm=space.mesh.comm,
        node_count=stop - start,
        nodes=numbers[own] - start,
        set_of_node=set_of_node[own],
        is_original=is_original[own],
        periods=periods[own],
        set_count=count,
        loops=loops[loops.any(axis=1)],
    )
