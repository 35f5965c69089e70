"""The fields of one mesh at points of another, which may be shared out differently among the ranks.

DOLFINx's own search takes a curved cell for its convex hull, so in a thin annulus it picks the wrong one and fails.
"""

import numpy as np
from dolfinx import fem

from implicitflow.discretization.locating import nearest_cells
from implicitflow.meshing.domain import Domain

_MARGIN = 0.15
"""A rank is asked for the points within this share of a cell's extent from its cells."""


class Sampling:
    """`x` is (group, point, direction). The search is quick if each group lies in one cell. All of it is collective."""

    def __init__(self, domain: Domain, x: np.ndarray) -> None:
        self._comm = comm = domain.comm
        self._shape = x.shape[:2]
        nodes = domain.nodes
        margin = _MARGIN * np.ptp(nodes, axis=2, keepdims=True)
        low, high = (
            (nodes - margin).min(axis=(1, 2), initial=np.inf),
            (nodes + margin).max(axis=(1, 2), initial=-np.inf),
        )
        self._asked = [
            np.flatnonzero(((a <= x) & (x <= b)).all(axis=2).any(axis=1)) for a, b in comm.allgather((low, high))
        ]
        """The groups that each rank is asked for."""
        questions = comm.alltoall([x[groups] for groups in self._asked])
        self._ends = np.cumsum([len(part) for part in questions])[:-1]
        self._cells, self._reference, outside = nearest_cells(domain, np.concatenate(questions))

        least, self._rank = np.full(self._shape, np.inf), np.full(self._shape, -1)
        for rank, (groups, answer) in enumerate(self._answers(outside)):
            self._rank[groups] = np.where(answer < least[groups], rank, self._rank[groups])
            least[groups] = np.minimum(answer, least[groups])

    def values(self, space: fem.FunctionSpace, array: np.ndarray) -> np.ndarray:
        """A field's (component, group, point) values, from its ghosted array. They are zero far outside the mesh."""
        size = space.dofmap.bs
        element, nodal = space.ufl_element().basix_element, array.reshape(-1, size)
        found = np.zeros((*self._cells.shape, size))
        for point in range(self._shape[1]):
            if len(groups := np.flatnonzero(self._cells[:, point] >= 0)):
                basis = element.tabulate(0, self._reference[groups, point])[0, :, :, 0]
                coefficients = nodal[space.dofmap.list[self._cells[groups, point]]]
                found[groups, point] = np.einsum("gn,gnc->gc", basis, coefficients)
        result = np.zeros((*self._shape, size))
        for rank, (groups, answer) in enumerate(self._answers(found)):
            result[groups] += answer * (self._rank[groups] == rank)[..., None]
        return result.transpose(2, 0, 1)

    def _answers(self, own: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Send back an array with a row for each group that was asked for. Returns each rank's groups and rows."""
        return list(zip(self._asked, self._comm.alltoall(np.split(own, self._ends)), strict=True))
