"""A law's coefficients at points. They may depend on the place, the time, the scalars and the pressure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data, Memo, Values
from implicitflow.discretization.inputs import LEAST_STRESS
from implicitflow.discretization.points import Points
from implicitflow.expressions import Node, Program, derivative, number, symbol
from implicitflow.parallel import anywhere
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import Law
from implicitflow.rheology.relation import Relation


class Coefficients:
    """A relation with the expressions of its coefficients, which together give a flow curve at any points.

    If it has `inputs`, the values that its methods take must be those of `Inputs`.
    """

    def __init__(
        self, data: Data, points: Points, law: Law, relation: Relation, expressions: Mapping[str, Expression]
    ) -> None:
        self.data = data
        self.points = points
        self.relation = relation
        self.expressions = expressions
        # A custom relation may use the position, the time and the parameters outright.
        trees = {name: symbol(name) for name in relation.names} | {key: e.tree for key, e in expressions.items()}
        self._solved_keys = [key for key, e in expressions.items() if e.tree.names & data.inputs]
        self._trees = trees = trees | _without_tension(law, trees, expressions, self._solved_keys)
        self._program = Program(*trees.values())
        self.names = set(self._program.names)
        self.inputs = sorted(self.names & data.inputs)
        """The scalars that it uses, and perhaps `p`."""
        self._slopes = {
            name: {key: Program(derivative(tree, name)) for key, tree in trees.items() if name in tree.names}
            for name in self.inputs
        }
        self.curve = Memo(self._checked_curve, self.names)
        """At `points`, with the ranges of the coefficients that use no input checked. It is collective."""

    def _checked_curve(self, values: Values) -> FlowCurve:
        self.data.at(self.points, [e for key, e in self.expressions.items() if key not in self._solved_keys], values)
        return self.curve_at(self.points, values)

    def curve_at(self, points: Points, values: Values) -> FlowCurve:
        """Where an input takes a coefficient out of its range, the curve is undefined."""
        given = dict(zip(self._trees, self._program(points.variables(values, self.names)), strict=True))
        for key in self._solved_keys:
            given[key] = np.where(self.expressions[key].allowed.admits(given[key]), given[key], np.nan)
        return FlowCurve(self.relation, given)

    def out_of_range(self, values: Values) -> list[Expression]:
        """The coefficients that the inputs make invalid somewhere. This is collective."""
        given, comm = self.curve(values).values, self.points.domain.comm
        return [self.expressions[key] for key in self._solved_keys if anywhere(comm, np.isnan(given[key]))]

    def slopes(self, points: Points, values: Values) -> dict[str, dict[str, Any]]:
        """For each input, the derivative of each coefficient that uses it."""
        variables = points.variables(values, self.names)
        return {
            name: {key: program(variables)[0] * values[name].slope(points) for key, program in programs.items()}
            for name, programs in self._slopes.items()
        }

    def extreme_curves(self, values: Values) -> list[FlowCurve]:
        """The curve at each of this rank's points where one of the coefficients is least or greatest."""
        given = self.curve(values).values
        if not len(self.points.cells):
            return []
        fields = {name: np.broadcast_to(value, self.points.shape) for name, value in given.items()}
        varying = [fields[name] for name, value in given.items() if np.ndim(value)]
        extremes = {int(pick(field)) for field in varying for pick in (np.argmin, np.argmax)} or {0}
        return [
            FlowCurve(self.relation, {name: float(field.flat[point]) for name, field in fields.items()})
            for point in sorted(extremes)
        ]


def _without_tension(
    law: Law, trees: Mapping[str, Node], expressions: Mapping[str, Expression], solved_keys: list[str]
) -> dict[str, Node]:
    """Grains that are pulled apart, or a gel that has melted, have no strength rather than a negative one."""
    least, floors = symbol(LEAST_STRESS), {}
    if law.is_frictional:
        floors["p"] = least
    elif (key := law.yield_stress) in solved_keys:
        assert key is not None
        is_plastic = any(expression.constant == 0 for expression in expressions.values())
        floors[key] = least if is_plastic and "p" in trees[key].names else number(0)
    return {name: Node("max", trees[name], floor) for name, floor in floors.items()}
