"""The case's named values, which may use each other."""

import graphlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

from implicitflow.errors import InputError
from implicitflow.expressions import FUNCTIONS, Node, Table, components, evaluate, parse, substitute
from implicitflow.expressions.tree import REGION, TABLE
from implicitflow.text import suggest

POSITION = ("x", "y", "z")
COORDINATES = (*POSITION, "t")
_ADVICE_BY_NAME = {
    "T": "Define T under 'scalars' to solve for a temperature, or under 'parameters' to give a fixed one or a period",
    "p": "The pressure can be used only in the fluid's law, in wall laws, by scalars and by monitors",
}
"""The nearest names, t and pi, would be accepted here and give a wrong answer."""
_RESERVED = {*COORDINATES, *FUNCTIONS, "pi", "and", "or", "not", "exact"} - {"mod", "floor", "atan2"}
"""Cases older than those three functions may have parameters of their names; a call is told apart by its brackets."""
_MAY_BE_PARAMETERS = {"pressure_gradient"}
"""Cases older than this flow variable may have a parameter of its name, which then keeps its meaning."""
MAX_DEPTH = 400


def as_text(value: Any) -> str:
    """The text of an expression that was given as text or as a number."""
    if isinstance(value, bool | dict | list | tuple) or value is None:
        raise InputError("expected a number or an expression")
    return str(value).strip()


def is_field(name: str) -> bool:
    return name in COORDINATES or name.startswith(REGION)


def varies_in_space(names: Iterable[str]) -> bool:
    """Whether an expression with these names uses a coordinate or a region."""
    return any(is_field(name) and name != "t" for name in names)


class Parameters:
    """Constants keep their names in expressions; parameters that vary in space or time are written in.

    So are those that use one of the `scalars`, or the pressure.
    """

    def __init__(self, given: Any, tables: Mapping[str, Table] | None = None, scalars: Iterable[str] = ()) -> None:
        if not isinstance(given, Mapping):
            raise InputError("expected NAME: value pairs", ("parameters",))
        self.tables = dict(tables or {})
        self._constants: dict[str, Node] = {}
        self._fields: dict[str, Node] = {}
        self.names = tuple(map(str, given))
        self.scalars = frozenset(scalars)
        for name in sorted(self.scalars):
            self._check_scalar_name(name)
        self.inputs = self.scalars | ({"p"} - set(self.names))
        """The solved fields that a law may use. Older cases may have a parameter p, which keeps its meaning."""
        trees = {str(name): self._parse(str(name), value) for name, value in given.items()}
        try:
            order = list(graphlib.TopologicalSorter({name: tree.names for name, tree in trees.items()}).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1][::-1]
            raise InputError(f"circular definition: {' uses '.join(loop)}", ("parameters", loop[0])) from None
        for name in filter(trees.__contains__, order):
            tree = substitute(trees[name], self._fields)
            if tree.depth > MAX_DEPTH:
                raise InputError(f"it passes the depth limit of {MAX_DEPTH} operations", ("parameters", name))
            (self._fields if self.varies(tree) else self._constants)[name] = tree
        self.values = self.with_values({})
        for name, value in self.values.items():
            if not math.isfinite(value):
                raise InputError(f"its value is {value}", ("parameters", name))

    def varies(self, tree: Node) -> bool:
        return any(map(is_field, tree.names)) or not tree.names.isdisjoint(self.inputs)

    def with_values(self, replaced: Mapping[str, float]) -> dict[str, float]:
        """Every constant's value when some are replaced; the others follow."""
        values: dict[str, float] = {}
        for name, tree in self._constants.items():
            values[name] = replaced[name] if name in replaced else float(evaluate(tree, values))
        return values

    def reached_by(self, names: set[str]) -> set[str]:
        """The given constants and all that depend on them."""
        reached = set(names)
        for name, tree in self._constants.items():
            if tree.names & reached:
                reached.add(name)
        return reached

    def resolve(self, tree: Node, *, field: bool, variables: frozenset[str] = frozenset()) -> Node:
        """Check the names in `tree`, and write in its tables and the parameters that are fields."""
        if both := sorted(tree.names & variables & set(self.names) - _MAY_BE_PARAMETERS):
            raise InputError(f"'{both[0]}' is both a parameter and a flow variable here; rename the parameter")
        tables = {TABLE + name: Node("table", value=table) for name, table in self.tables.items()}
        tree = substitute(tree, self._fields | tables)
        for name in sorted(tree.names - variables - set(self.names)):
            if name.startswith(TABLE):
                raise InputError(self._unknown_function(name.removeprefix(TABLE), variables))
            if name in self.tables and not is_field(name):
                raise InputError(f"'{name}' is a table, so it needs an argument, as in {name}(t)")
            if name in self.scalars:
                raise InputError(
                    f"the scalar {name} can be used only in the fluid's law, in wall laws, in the force, by scalars "
                    "and by monitors"
                )
            if not is_field(name):
                known = [*self.names, *sorted(variables), *(COORDINATES if field else ()), "pi"]
                raise InputError(f"unknown name '{name}'. {_ADVICE_BY_NAME.get(name) or suggest(name, known)}")
            if not field:
                raise InputError(f"this must be a constant, so it cannot depend on '{name}'")
        return tree

    def _unknown_function(self, name: str, variables: frozenset[str]) -> str:
        if name in (*self.names, *COORDINATES, *variables, "pi"):
            return f"unknown function '{name}'; to multiply by it, write {name}*(...)"
        return f"unknown function '{name}'. {suggest(name, [*self.tables, *FUNCTIONS])}"

    def _check_scalar_name(self, name: str) -> None:
        if name in _RESERVED or name in FUNCTIONS or not name.isidentifier():
            raise InputError(
                "a scalar needs a name of letters, digits and '_' that has no other meaning", ("scalars", name)
            )
        if name in self.names or name in self.tables:
            kind = "table" if name in self.tables else "parameter"
            raise InputError(f"a {kind} has this name too; rename one of them", ("scalars", name))

    def _parse(self, name: str, value: Any) -> Node:
        try:
            if name in _RESERVED or not name.isidentifier():
                raise InputError("a parameter needs a name of letters, digits and '_' that has no other meaning")
            if name in self.tables:
                raise InputError("a table has this name too; rename one of them")
            return components(self.resolve(parse(as_text(value)), field=True, variables=self.inputs), {}).item()
        except InputError as error:
            raise InputError(error.message, ("parameters", name)) from None
