"""How the data of a case will change in the rest of the run."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from implicitflow.case.parameters import POSITION
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.problem import Problem
from implicitflow.expressions import Node, Program
from implicitflow.expressions.tree import REGION, ordered
from implicitflow.rheology.relation import VARIABLES

_MOST_CELLS = 500
"""A field is sampled in about this many cells or facets, so that looking ahead costs less than a step."""
_TIMES_OF_A_FIELD = 500
_TIMES_OF_A_NUMBER = 20_000
_TIMES_OF_A_GLANCE = 10


class Variation(NamedTuple):
    """What is still to come of one datum, as a share of its range over the whole run."""

    change: float
    """The farthest that it gets from its present value."""
    rate: float
    """Its fastest change in unit time."""
    extremes: list[float]
    """The times at which it is farthest above and below its present value."""


class Outlook:
    """Samples each expression that depends on t at later times. All ranks must call its methods."""

    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        case = problem.case
        self._in_cells = _time_dependent([case.fluid, case.force, case.duct, case.exact])
        self._on_facets = [(_time_dependent(entry), facets) for entry, facets in problem.surfaces.entries]
        self.data_vary = bool(self._in_cells) or any(trees for trees, _ in self._on_facets)

    def variations(self, time: float, *, glance: bool = False) -> list[Variation]:
        """From `time` to the end. A `glance` takes few samples, and so may find less than there is."""
        return [datum.variation(time, self.end, glance=glance) for datum in self._data]

    @cached_property
    def _data(self) -> list["_Datum"]:
        domain = self.problem.spaces.domain
        groups: list[tuple[list[Node], Points]] = [(self._in_cells, Points.quadrature(domain, 2))]
        groups += [(trees, FacetPoints.of_degree(domain, facets, 3)) for trees, facets in self._on_facets if trees]
        return [_Datum(self.problem, tree, points, self.end) for trees, points in groups for tree in trees]


def _time_dependent(section: object) -> list[Node]:
    return [part for item in find(section, Expression) for part in _without_the_flow(item.tree) if "t" in part.names]


def _without_the_flow(tree: Node) -> Iterator[Node]:
    """The tree or, of a law's equation, the largest parts that hold no stress and no shear rate."""
    if tree.names.isdisjoint(VARIABLES):
        yield tree
    for node in ordered([tree]):
        if not node.names.isdisjoint(VARIABLES):
            yield from (arg for arg in node.args if arg.names.isdisjoint(VARIABLES))


class _Datum:
    """One expression at some of the points where it applies. Every rank holds the same points."""

    def __init__(self, problem: Problem, tree: Node, points: Points, end: float) -> None:
        self._program = Program(tree)
        self._variables: dict[str, float | np.ndarray] = dict(problem.data.initial)
        fields = [name for name in tree.names if name in POSITION or name.startswith(REGION)]
        self._count = _TIMES_OF_A_FIELD if fields else _TIMES_OF_A_NUMBER
        if fields:
            comm, given = problem.comm, points.variables({}, fields)
            ids = np.concatenate(comm.allgather(points.domain.cell_ids[points.cells]))
            ids = np.random.default_rng(0).permutation(np.unique(ids))[:_MOST_CELLS]
            chosen = np.isin(points.domain.cell_ids[points.cells], ids)
            for name in sorted(fields):
                mine = np.broadcast_to(given[name], points.shape)[chosen].ravel()
                self._variables[name] = np.concatenate(comm.allgather(mine))
        values = self._at(_sample_times(0.0, end, self._count))
        self._range = float(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)).max())

    def variation(self, time: float, end: float, *, glance: bool) -> Variation:
        times = _sample_times(time, end, _TIMES_OF_A_GLANCE if glance else self._count)
        values = self._at(times)
        # Undefined data count for nothing here: the step that meets them reports them.
        shifts = np.nan_to_num(values - values[0])
        slopes = np.nan_to_num(np.abs(np.diff(values, axis=0))).max(axis=1) / np.diff(times)
        change = float(np.abs(shifts).max())
        if not change:
            return Variation(0.0, 0.0, [])
        size = max(self._range, change)
        extremes = [float(times[shifts.max(axis=1).argmax()]), float(times[shifts.min(axis=1).argmin()])]
        return Variation(change / size, float(slopes.max()) / size, extremes)

    def _at(self, times: np.ndarray) -> np.ndarray:
        """The values as (time, point), with NaN where they are not finite."""
        values = np.asarray(self._program(self._variables | {"t": times[:, None]})[0], dtype=float)
        return np.where(np.isfinite(values), values, np.nan)


def _sample_times(start: float, end: float, count: int) -> np.ndarray:
    """Evenly spaced times, and others that crowd near the start, which also keep a periodic datum from hiding."""
    shares = np.concatenate([np.linspace(0, 1, count), np.geomspace(1e-7, 0.99, count // 2)])
    return np.unique(start + (end - start) * shares)
