"""Where a case calls its tables, and what follows for its times."""

import numpy as np

from implicitflow.case.monitors import flow_tensors
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.errors import InputError
from implicitflow.expressions import Lookup, components, evaluate, lookups
from implicitflow.rheology.relation import tensor_variables

_TIMES = 4097
"""At which an argument that depends on time alone is tried before the run. The run checks each of its own."""
_MISSED = 0.1
"""The share of its range by which a table must leave the values at a step's ends. Noise stays under it."""
_PIECES = 16
"""Within a step, an argument is taken as linear in time on this many pieces."""


def table_uses(case: Case) -> list[tuple[Expression, Lookup]]:
    """Each call of a table. A parameter's calls count where the parameter is used."""
    if not case.scope.tables:
        return []
    variables = flow_tensors()
    variables["I"] = tensor_variables(variables["S"], variables["D"])["I"]
    variables = {name: array for name, array in variables.items() if name not in case.scope.names}
    return [
        (expression, lookup)
        for expression in find(case, Expression)
        if expression.key[0] != "parameters" or expression.constant is not None
        for lookup in lookups(*components(expression.tree, variables).ravel())
    ]


def is_uniform(case: Case, lookup: Lookup) -> bool:
    """Whether the call depends on nothing but time and constants."""
    return lookup.names <= {"t", *case.scope.values}


def check_table_times(case: Case) -> None:
    """Refuse a run that would go on for longer than its tables."""
    for expression, lookup in table_uses(case):
        if is_uniform(case, lookup):
            end = float(case.time.end) if case.time and "initial" not in expression.key else 0.0
            if fault := lookup.fault({**case.scope.values, "t": np.linspace(0, end, _TIMES)}):
                advice = "Lengthen the table, shorten time.end, make it periodic, or guard it with where(...)"
                raise InputError(f"{fault}. {advice}" if "t" in lookup.names else fault, expression.key)


class TableCorners:
    """The times at which the tables that drive a flow bend or jump. A step that passes one does not see it."""

    def __init__(self, case: Case) -> None:
        self._values = case.scope.values
        self._lookups = [
            lookup
            for expression, lookup in table_uses(case)
            if expression.key[0] != "monitors" and "initial" not in expression.key
            if "t" in lookup.argument.names and lookup.argument.names <= {"t", *self._values}
        ]

    def step_end(self, start: float, end: float, tolerance: float) -> float:
        """`end`, or the time of an earlier row, so that every table is nearly straight from `start` to then.

        Nearly means within `tolerance` times the range of the table's values, so that a step may pass many rows
        of a smooth, finely sampled waveform. The result is the same on all ranks.
        """
        for lookup in self._lookups:
            times, values = self._rows_between(lookup, start, end)
            while len(times) > 2:
                chord = np.interp(times, times[[0, -1]], values[[0, -1]])
                worst = int(np.argmax(np.abs(values - chord)))
                if abs(values[worst] - chord[worst]) <= tolerance * np.ptp(lookup.table.y):
                    break
                times, values = times[: worst + 1], values[: worst + 1]
            end = float(times[-1])
        return end

    def warnings(self, start: float, end: float) -> dict[str, str]:
        """For each table with a peak or a dip that lies unseen within a step, by name, what to tell the user."""
        found = {}
        for lookup in self._lookups:
            times, values = self._rows_between(lookup, start, end)
            beyond = np.maximum(values - values[[0, -1]].max(), values[[0, -1]].min() - values)
            if beyond.max() > _MISSED * np.ptp(lookup.table.y):
                found[lookup.table.name] = (
                    f"the step from t = {start:.6g} to {end:.6g} passed over a peak or dip of the table "
                    f"'{lookup.table.name}' at t = {times[np.argmax(beyond)]:.6g}, which the flow did not feel; "
                    "give a time.step that resolves it"
                )
        return found

    def _rows_between(self, lookup: Lookup, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Both ends of the step and the times between at which the argument passes a row, with the table's values."""
        table, grid = lookup.table, np.linspace(start, end, _PIECES + 1)
        arguments = evaluate(lookup.argument, {**self._values, "t": grid})
        segments, passed = table.segment(arguments), []
        for piece in np.flatnonzero(np.diff(segments)):
            low, high = sorted(segments[piece : piece + 2])
            # Two repeats of a periodic table already show whether it is straight.
            nearest = np.arange(min(high - low, 2 * len(table.x)))
            rows = table.line(low + 1 + nearest if segments[piece] == low else high - nearest)[0]
            share = (rows - arguments[piece]) / (arguments[piece + 1] - arguments[piece])
            passed.append(grid[piece] + share * (grid[piece + 1] - grid[piece]))
        margin = 1e-9 * max(end - start, abs(end))  # A step that has just landed on a row must get away from it.
        inner = np.unique(np.concatenate([[], *passed]))
        times = np.concatenate([[start], inner[(inner > start + margin) & (inner < end - margin)], [end]])
        just_after = np.concatenate([[min(start + margin, end)], times[1:]])  # So that a jump at the start is past.
        return times, table(evaluate(lookup.argument, {**self._values, "t": just_after}))
