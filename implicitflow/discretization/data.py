"""The case's expressions at a given time and given parameters, for NumPy and for UFL."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from implicitflow.case.parameters import POSITION, Parameters, is_field, varies_in_space
from implicitflow.case.values import Expression
from implicitflow.discretization.cell_table import CellTable
from implicitflow.discretization.points import Points
from implicitflow.expressions import Node, Program, transform
from implicitflow.expressions.tree import REGION
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import together

type Values = Mapping[str, Any]
"""The time `t`, and every parameter that is a number. `Inputs` adds the solved fields that a law may use."""


def _test(condition: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: ufl.conditional(condition(*args), 1.0, 0.0)


_NO_FRACTION = 1.5 * 2.0**52
"""Floating-point numbers of this size are whole, so adding it and taking it off again rounds."""

_UFL: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
    "<": _test(ufl.lt),
    "<=": _test(ufl.le),
    ">": _test(ufl.gt),
    ">=": _test(ufl.ge),
    "==": _test(ufl.eq),
    "!=": _test(ufl.ne),
    "and": _test(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _test(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": _test(lambda a: ufl.eq(a, 0)),
    "where": lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "abs": abs,
    "log": ufl.ln,
    "expm1": lambda a: ufl.conditional(ufl.lt(abs(a), 1e-5), a + a * a / 2, ufl.exp(a) - 1),
    "asinh": lambda a: ufl.sign(a) * ufl.ln(abs(a) + ufl.sqrt(a * a + 1)),
    **{name: getattr(ufl, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "tanh", "atan2")},
}


class Memo[T]:
    """A function of the time and the parameters, which is evaluated again only when one of `names` has changed."""

    def __init__(self, function: Callable[[Values], T], names: Iterable[str]) -> None:
        self._function = function
        self.names = sorted(name for name in names if name == "t" or not is_field(name))
        self._last: tuple[list[float], T] | None = None

    def __call__(self, values: Values) -> T:
        key = [values[name] for name in self.names]
        if self._last is None or self._last[0] != key:
            self._last = key, self._function(values)
        return self._last[1]


class Data:
    """Evaluates the case's expressions on one mesh, for any values of the time and the parameters."""

    def __init__(self, domain: Domain, parameters: Parameters, directions: slice = slice(None)) -> None:
        self.domain = domain
        self.inputs = parameters.inputs
        self._directions = directions
        """The components of a case's vector that the velocity has too."""
        self.initial: Values = {**parameters.values, "t": 0.0}
        """The case's own parameters, at t = 0."""
        self._bound: Values = self.initial
        self._constants: list[tuple[fem.Constant, Program]] = []
        self._tables: list[CellTable] = []
        self._regions: dict[str, fem.Function] = {}

    def bind(self, values: Values) -> None:
        """Give these values to every expression that `to_ufl` has made. Whoever assembles a form calls this first."""
        changed = {name for name, value in values.items() if self._bound[name] != value}
        self._bound = values
        for constant, program in self._constants:
            if program.names & changed:
                constant.value = program(values)[0]
        for table in self._tables:
            if table.names & changed:
                table.update(values)

    def at(self, points: Points, expressions: Iterable[Expression], values: Values) -> list[Any]:
        """Each expression at the points, or as one number if it is uniform. All ranks must call this."""
        with together(self.domain.comm):
            return [item.at(points.variables(values, item.tree.names)) for item in expressions]

    def vector_at(self, points: Points, vector: Sequence[Expression], values: Values) -> np.ndarray:
        """A velocity or a force, as (component, cell, point)."""
        components = self.at(points, vector[self._directions], values)
        return np.array([np.broadcast_to(value, points.shape) for value in components])

    def to_ufl(self, expression: Expression | tuple[Expression, ...]) -> Any:
        """Each largest part that is uniform in space becomes one constant, so a new number compiles nothing."""
        if isinstance(expression, tuple):
            return ufl.as_vector([self.to_ufl(component) for component in expression[self._directions]])

        def rule(node: Node, args: list[Any]) -> Any:
            if not varies_in_space(node.names):
                return None
            if node.op == "symbol":
                return self._field(node.value)
            if node.op == "lookup":
                return self._table(node).at(args[1])
            args = [self._constant(n) if a is None else a for n, a in zip(node.args, args, strict=True)]
            if node.op == "floor":
                return self._floor(args[0])
            if node.op == "mod":
                return args[0] - args[1] * self._floor(args[0] / args[1])
            return _UFL[node.op](*args)

        result = transform(expression.tree, rule)
        return self._constant(expression.tree) if result is None else result

    def _constant(self, tree: Node) -> fem.Constant:
        program = Program(tree)
        constant = fem.Constant(self.domain.mesh, float(program(self._bound)[0]))
        self._constants.append((constant, program))
        return constant

    def _table(self, lookup: Node) -> CellTable:
        table = CellTable(self.domain, lookup.args[0].value, lookup.args[1])
        table.update(self._bound)
        self._tables.append(table)
        return table

    def _floor(self, value: Any) -> Any:
        """UFL has no floor. The two constants are separate objects, so that it does not cancel them."""
        added, removed = (fem.Constant(self.domain.mesh, _NO_FRACTION) for _ in range(2))
        nearest = (value + added) - removed
        return ufl.conditional(ufl.gt(nearest, value), nearest - 1, nearest)

    def _field(self, name: str) -> Any:
        if name in POSITION:
            return ufl.SpatialCoordinate(self.domain.mesh)[POSITION.index(name)]
        if name not in self._regions:
            function = self._regions[name] = fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0)))
            function.x.array[function.function_space.dofmap.list[:, 0]] = self.domain.region(name.removeprefix(REGION))
        return self._regions[name]


def names_in(expressions: Iterable[Expression]) -> set[str]:
    return set().union(*(expression.tree.names for expression in expressions))
