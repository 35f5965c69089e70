"""A table inside a weak form, where its argument varies in space."""

from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from implicitflow.discretization.points import Points
from implicitflow.expressions import Node, Program, Table
from implicitflow.meshing.domain import Domain, simplex

LINES = 24
"""How many straight lines each cell holds. A load's quadrature has about as many points in a cell."""


class CellTable:
    """UFL cannot index an array by a computed value, so each cell holds the part of the table that it needs.

    The form is then the same for every table, of any length. It is exact in a cell that spans up to `LINES` rows.
    In a cell that spans more, it joins the table's values at `LINES + 1` points spread over the cell.
    """

    def __init__(self, domain: Domain, table: Table, argument: Node) -> None:
        self.table = table
        self._argument = Program(argument)
        self.names = argument.names
        self._points = Points.in_cells(domain, _spread_points(domain.dim))
        self._lines = fem.Function(fem.functionspace(domain.mesh, ("DG", 0, (3 * LINES,))))

    def at(self, argument: Any) -> Any:
        """The table's value, for the argument in UFL."""
        starts, heights, slopes = ([self._lines[3 * line + part] for line in range(LINES)] for part in range(3))
        value = heights[0] + slopes[0] * (argument - starts[0])
        for start, height, slope in zip(starts[1:], heights[1:], slopes[1:], strict=True):
            value = ufl.conditional(ufl.gt(argument, start), height + slope * (argument - start), value)
        return value

    def update(self, values: Mapping[str, float]) -> None:
        stored = self._lines.x.array.reshape(-1, LINES, 3)
        for chunk in self._points.chunks():
            samples = np.broadcast_to(self._argument(chunk.variables(values, self.names))[0], chunk.shape)
            rows = self._lines.function_space.dofmap.list[chunk.cells, 0]
            stored[rows] = np.stack(self._lines_for(samples), axis=-1)

    def _lines_for(self, samples: np.ndarray) -> list[np.ndarray]:
        """The start, the height and the slope of each cell's lines, from the argument at its points."""
        table, count = self.table, len(self.table.x) - 1
        # Where the argument is undefined, a `where` may still discard the value; the cell's other points stand in.
        known = np.isfinite(samples)
        stand_in = np.where(known, samples, -np.inf).max(axis=1, keepdims=True)
        samples = np.sort(np.where(known, samples, np.nan_to_num(stand_in, neginf=0.0)), axis=1)

        # Spare lines go on both sides, since a curved argument has its extremes between the points.
        first, last = table.segment(samples[:, :1]), table.segment(samples[:, -1:])
        spare = LINES - (last - first + 1)
        lowest = first - spare // 2
        if not table.periodic:
            lowest = np.clip(lowest, 0, max(0, count - LINES))
        numbers = lowest + np.arange(LINES)
        exact = table.line(numbers if table.periodic else np.minimum(numbers, count - 1))

        with np.errstate(all="ignore"):
            heights, widths = table(samples), np.diff(samples, axis=1)
            slopes = np.diff(heights, axis=1) / np.where(widths > 1e-9 * table.span, widths, np.inf)
        thinned = (samples[:, :-1], heights[:, :-1], slopes)
        return [np.where(spare >= 0, own, other) for own, other in zip(exact, thinned, strict=True)]


def _spread_points(dim: int) -> np.ndarray:
    """The reference cell's corners, and points inside it of which no two line up with a side or an axis."""
    corners = basix.geometry(simplex(dim))
    # Multiples of irrational numbers fill a cube evenly, and the gaps between sorted coordinates fill a simplex.
    cube = np.outer(np.arange(1, LINES + 2 - len(corners)), np.sqrt([2, 3, 5][:dim])) % 1
    return np.vstack([corners, np.diff(np.sort(cube, axis=1), axis=1, prepend=0)])
