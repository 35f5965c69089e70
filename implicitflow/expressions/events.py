"""The times at which to sample an expression so that no pulse in it is missed, however short.

A short pulse is built from parts that are not short: `t > 591`, or the `t - 592` of a narrow Gaussian. So an event is
sought wherever any part of the expression changes its sign or its branch, and the samples crowd round each.
"""

from collections.abc import Mapping

import numpy as np

from implicitflow.expressions.evaluation import Program
from implicitflow.expressions.tree import Node, number, ordered

_EVEN_TIMES = 4001
_MOST_EVENTS = 2000
"""A part that changes more often than this is no rare event, and only its first changes are found."""
_BISECTIONS = 40
"""These narrow an event down to the rounding error of the time."""
_OFFSETS = np.geomspace(1e-9, 1e-4, 6)
"""How far from an event, as shares of the whole time, it is sampled on either side."""
_TESTS = ("<", "<=", ">", ">=", "==", "!=", "min", "max")


def event_times(tree: Node, values: Mapping[str, float], end: float) -> np.ndarray:
    """Times from 0 to `end` round each event, in order. `values` are those of all the names but t."""
    even, found = np.linspace(0, end, _EVEN_TIMES), np.zeros(0)
    for node in ordered([tree]):  # The inner parts come first, and their events help to find those of the outer.
        if "t" in node.names and (branch := _branch(node)) is not None:
            events = _changes(Program(branch), values, np.union1d(even, found))
            found = np.union1d(found, events[:, None] + end * np.concatenate([-_OFFSETS, _OFFSETS]))
            found = found[(found > 0) & (found < end)]
    return found


def _branch(node: Node) -> Node | None:
    """A whole number that changes at the node's own events; None if it has no others than those of its arguments."""
    if node.op in _TESTS:
        return Node("sign", Node("-", *node.args))
    if node.op in ("+", "-", "log"):
        return Node("sign", node)
    if node.op == "floor":
        return node
    if node.op == "mod":
        return Node("floor", Node("/", *node.args))
    if node.op in ("sin", "cos", "tan"):  # Their zeros and their peaks.
        return Node("floor", Node("/", node.args[0], number(np.pi / 2)))
    return None


def _changes(branch: Program, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    """One time at which `branch` changes, in each interval between `times` whose ends differ."""

    def at(t: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.broadcast_to(branch({**values, "t": t})[0], t.shape))

    levels = at(times)
    intervals = np.flatnonzero(levels[1:] != levels[:-1])[:_MOST_EVENTS]
    low, high, level = times[intervals], times[intervals + 1], levels[intervals]
    for _ in range(_BISECTIONS if len(intervals) else 0):
        middle = (low + high) / 2
        is_before = at(middle) == level
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high
