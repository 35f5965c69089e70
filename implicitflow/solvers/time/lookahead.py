"""How the data of a case will change in the rest of the run."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from implicitflow.case.monitors import FLOW_VARIABLES
from implicitflow.case.parameters import POSITION
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.errors import InputError
from implicitflow.expressions import Node, Program
from implicitflow.expressions.events import event_times
from implicitflow.expressions.tree import REGION, ordered
from implicitflow.rheology.relation import VARIABLES
from implicitflow.solvers.nonlinear import scales
from implicitflow.timing import timed

_MOST_CELLS = 500
"""A field is sampled in about this many cells or facets, so that looking ahead costs less than a step."""
_TIMES_OF_A_FIELD = 500
_TIMES_OF_A_NUMBER = 20_000
_TIMES_OF_A_GLANCE = 10
_MOST_VALUES = 1_000_000
"""A field with many events is sampled in fewer places, to keep to about so many values."""
_NO_DRIVE, _UNFELT = 1e-30, 1e-9
"""A fluid whose drive starts under the first share of its greatest stays at rest until that passes the second."""
_MISSED = 0.1
"""A fixed step misses a pulse that passes the values at both its ends by this share of the datum's range."""


class Variation(NamedTuple):
    """What is still to come of one datum, as a share of its range over the whole run."""

    change: float
    """The farthest that it gets from its present value."""
    rate: float
    """Its fastest change in unit time."""
    extremes: list[float]
    """The times at which it is farthest above and below its present value."""


class _Part(NamedTuple):
    tree: Node
    source: Expression


class Pulse(NamedTuple):
    time: float
    """Of its peak."""
    source: Expression


class DataLookahead:
    """Samples each expression that depends on t at later times. All ranks must call its methods."""

    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        case = problem.case
        solved = (VARIABLES | set(FLOW_VARIABLES) | case.scope.scalars) - set(case.scope.names)
        time_dependent = partial(_time_dependent, solved=solved)
        self._in_cells = time_dependent([case.fluid, case.force, case.duct, case.exact, case.mean_pressure])
        self._in_cells += time_dependent([[one.capacity, one.conduction, one.source] for one in case.scalars.values()])
        self._on_facets = [(time_dependent(entry), facets) for entry, facets in problem.surfaces.entries]
        for conditions in problem.scalars.conditions.values():
            self._on_facets += [(time_dependent(entry), facets) for entry, facets, _ in conditions]
        self.data_vary = bool(self._in_cells) or any(trees for trees, _ in self._on_facets)

    def variations(self, time: float, *, glance: bool = False) -> list[Variation]:
        """From `time` to the end. A `glance` takes few samples, and so may find less than there is."""
        return [datum.variation(time, self.end, glance=glance) for datum in self._data]

    def is_yet_to_start(self, state: State) -> bool:
        """Whether the drive is as yet a vanishing share of what it will be, as in the far tail of a Gaussian.

        Steps that kept their relative error small would crawl through that tail, whose squares underflow besides.
        """
        return any(self._later_drive) and bool((self._drive(state) <= _UNFELT * self._later_drive).all())

    @cached_property
    def _later_drive(self) -> np.ndarray:
        """The greatest drive of a flow that starts with none, and zero for any other."""
        problem, greatest = self.problem, np.zeros(2)
        if self.data_vary and not (problem.inlets or problem.is_coupled):
            rest = problem.rest(problem.data.initial)
            for time in sorted({later for variation in self.variations(0.0) for later in variation.extremes}):
                with suppress(InputError):  # The step that meets invalid data reports them.
                    greatest = np.maximum(greatest, self._drive(rest.at_time(time)))
            return greatest * (self._drive(rest) <= _NO_DRIVE * greatest).all()
        return greatest

    def _drive(self, state: State) -> np.ndarray:
        return np.array(scales.driving(self.problem, state))

    def pulse_between(self, start: float, end: float, height: float) -> Pulse | None:
        """A peak or a dip of some datum that passes its values at both these times by this share of its range."""
        for datum in self._data if self.data_vary else ():
            if (time := datum.peak_between(start, end, height)) is not None:
                return Pulse(time, datum.source)
        return None

    def warnings(self, start: float, end: float) -> dict[str, str]:
        """What to tell the user if a step has passed over a pulse, by the text of its expression."""
        with timed("checking the result"):
            pulse = self.pulse_between(start, end, _MISSED)
        if not pulse:
            return {}
        return {
            pulse.source.text: f"the step from t = {start:.6g} to {end:.6g} passed over a peak or dip of "
            f"'{pulse.source.text}' at t = {pulse.time:.6g}, which the flow did not feel; give a time.step that "
            "resolves it, or none"
        }

    @cached_property
    def _data(self) -> list["_Datum"]:
        domain = self.problem.spaces.domain
        groups: list[tuple[list[_Part], Points]] = [(self._in_cells, Points.quadrature(domain, 2))]
        groups += [(trees, FacetPoints.of_degree(domain, facets, 3)) for trees, facets in self._on_facets if trees]
        return [_Datum(self.problem, part, points, self.end) for parts, points in groups for part in parts]


def _time_dependent(section: object, solved: frozenset[str]) -> list[_Part]:
    items = find(section, Expression)
    return [_Part(tree, item) for item in items for tree in _without_the_flow(item.tree, solved) if "t" in tree.names]


def _without_the_flow(tree: Node, solved: frozenset[str]) -> Iterator[Node]:
    """The largest parts of a tree that hold no stress, no shear rate and nothing else that is solved for."""
    if tree.names.isdisjoint(solved):
        yield tree
    for node in ordered([tree]):
        if not node.names.isdisjoint(solved):
            yield from (arg for arg in node.args if arg.names.isdisjoint(solved))


class _Datum:
    """One expression at some of the points where it applies. Every rank holds the same points."""

    def __init__(self, problem: Problem, part: _Part, points: Points, end: float) -> None:
        tree, self.source = part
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
        one_place = {name: float(np.ravel(value)[0]) for name, value in self._variables.items() if np.size(value)}
        self._events = event_times(tree, one_place, end)
        self._times = np.union1d(_sample_times(0.0, end, self._count), self._events)
        for name in fields:
            places = np.asarray(self._variables[name])
            self._variables[name] = places[:: 1 + places.size * len(self._times) // _MOST_VALUES]
        values = self._at(self._times)
        ranges = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
        # Rounding errors in a datum that does not change are no pulses.
        self._range, self._mean_range = float(ranges.max()), ranges.mean() + 1e-12 * np.abs(_signals(values)).max()
        self._signals = _signals(values)

    def peak_between(self, start: float, end: float, height: float) -> float | None:
        margin = 1e-10 * end  # A step that has just landed on a peak must get away from it.
        inside = slice(*np.searchsorted(self._times, [start + margin, end - margin]))
        signals, least = self._signals[inside], height * self._mean_range
        # The samples on either side rule out most steps, with no need to evaluate anything.
        around = self._signals[max(inside.start - 1, 0) : inside.stop + 1]
        if not len(signals) or np.ptp(around, axis=0).max() <= least:
            return None
        ends = _signals(self._at(np.array([start, end])))
        beyond = np.maximum(signals - ends.max(axis=0), ends.min(axis=0) - signals).max(axis=1)
        return float(self._times[inside][beyond.argmax()]) if beyond.max() > least else None

    def variation(self, time: float, end: float, *, glance: bool) -> Variation:
        times = _sample_times(time, end, _TIMES_OF_A_GLANCE if glance else self._count)
        times = times if glance else np.union1d(times, self._events[self._events > time])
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


def _signals(values: np.ndarray) -> np.ndarray:
    """A field's mean and spread at each time. A load that merely travels changes neither, and is no pulse."""
    values = np.nan_to_num(values)
    return np.column_stack([values.mean(axis=1), values.std(axis=1)])


def _sample_times(start: float, end: float, count: int) -> np.ndarray:
    """Evenly spaced times, and others that crowd near the start, which also keep a periodic datum from hiding."""
    shares = np.concatenate([np.linspace(0, 1, count), np.geomspace(1e-7, 0.99, count // 2)])
    return np.unique(start + (end - start) * shares)
