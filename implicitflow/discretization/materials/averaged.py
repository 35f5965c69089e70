"""Averages that do not reach across a jump in a law's coefficients."""

from collections.abc import Set

import numpy as np

from implicitflow.case.monitors import FLOW_VARIABLES
from implicitflow.case.schema import Case
from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.data import Values
from implicitflow.discretization.materials.coefficients import Coefficients
from implicitflow.discretization.points import Points
from implicitflow.expressions import Node, Program
from implicitflow.expressions.tree import REGION, ordered
from implicitflow.parallel import anywhere
from implicitflow.rheology.relation import VARIABLES

_SWITCHES = {"<", "<=", ">", ">=", "==", "!=", "floor"}
"""The operations by which an expression jumps."""
_MOST_ZONES = 8
"""Further zones share these numbers, which bounds the memory. Neighbouring steps of a staircase still differ."""


class ZonedAveraging:
    """Gives the `Averaging` whose zones are those in which some trees are smooth at some time. A call is collective.

    `solved` are the names in them that the case does not give.
    """

    def __init__(self, points: Points, trees: list[Node], solved: Set[str]) -> None:
        self._points = points
        self._tests = [node for node in ordered(trees) if is_switch(node) and node.names.isdisjoint(solved)]
        self._last: Averaging | None = None

    def __call__(self, values: Values) -> Averaging:
        zones = self._zones(values)
        if self._last is None or anywhere(self._points.domain.comm, zones != self._last.zones):
            self._last = Averaging(self._points, zones)
        return self._last

    def _zones(self, values: Values) -> np.ndarray:
        """A number for each cell, shared by the cells in whose middle all the tests come out alike."""
        domain = self._points.domain
        if not self._tests:
            return np.zeros(len(self._points.cells), dtype=int)
        middles = Points.in_cells(domain, np.full((1, domain.dim), 1 / (domain.dim + 1)))
        program = Program(*self._tests)
        results = program(middles.variables(values, program.names))
        outcomes = np.nan_to_num(np.hstack([np.broadcast_to(result, middles.shape) for result in results]))
        here, zones = np.unique(outcomes, axis=0, return_inverse=True)
        everywhere = np.unique(np.vstack(domain.comm.allgather(here)), axis=0).tolist()
        return np.array([everywhere.index(row) for row in here.tolist()], dtype=int)[zones.ravel()] % _MOST_ZONES


def law_averaging(coefficients: Coefficients) -> ZonedAveraging:
    trees = [coefficients.relation.tree, *(expression.tree for expression in coefficients.expressions.values())]
    return ZonedAveraging(coefficients.points, trees, VARIABLES | {*coefficients.expressions, *coefficients.inputs})


def scalar_averaging(case: Case, name: str, points: Points) -> ZonedAveraging:
    """A scalar's gradient jumps where its conductivity does."""
    conductivity = case.scalars[name].conduction
    return ZonedAveraging(points, [conductivity.tree] if conductivity else [], {*FLOW_VARIABLES, *case.scalars})


def is_switch(node: Node) -> bool:
    return node.op in _SWITCHES or (node.op == "symbol" and node.value.startswith(REGION))
