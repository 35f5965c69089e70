"""The kinds of value that a case holds: numbers, fields, vectors and keywords."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo
from pydantic_core import core_schema

from implicitflow.case.parameters import Parameters, as_text
from implicitflow.errors import InputError, Key
from implicitflow.expressions import Node, components, evaluate, lookups, parse
from implicitflow.text import fold, match, suggest


@dataclass(frozen=True)
class Range:
    """The values that a quantity may take."""

    least: float = -math.inf
    open: bool = False
    most: float = math.inf
    whole: bool = False

    def admits(self, values: Any) -> Any:
        return (
            np.isfinite(values) & (values > self.least if self.open else values >= self.least) & (values <= self.most)
        )

    def fault(self, values: Any) -> str | None:
        values = np.asarray(values)
        if not np.isfinite(values).all():
            return "must be finite, but is undefined or infinite"
        low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        if low < self.least or (self.open and low == self.least):
            return f"must be {'greater than' if self.open else 'at least'} {self.least:g}, not {low:g}"
        if high > self.most:
            return f"must be at most {self.most:g}, not {high:g}"
        return f"must be a whole number, not {low:g}" if self.whole and values.round() != values else None


def _table_fault(tree: Node, values: Mapping[str, Any]) -> str | None:
    return next(filter(None, (lookup.fault(values) for lookup in lookups(tree))), None)


class Expression:
    """A value of the case: its text, its tree, and its number if it is a constant."""

    def __init__(self, text: str, tree: Node, allowed: Range = Range(), constant: float | None = None) -> None:
        self.text = text
        self.tree = tree
        self.allowed = allowed
        self.constant = constant
        self.key: Key = ()

    def __float__(self) -> float:
        if self.constant is None:
            raise TypeError(f"'{self.text}' is not a constant")
        return self.constant

    def __int__(self) -> int:
        return round(float(self))

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def with_tree(self, tree: Node) -> "Expression":
        """A copy with another tree, whose errors name the same key."""
        copy = Expression(self.text, tree, self.allowed, self.constant)
        copy.key = self.key
        return copy

    def at(self, values: Mapping[str, Any]) -> Any:
        """Evaluate at points, refusing values outside the allowed range."""
        result = evaluate(self.tree, values)
        if fault := self.allowed.fault(result):
            when = f" at t = {values['t']:g}" if "t" in self.tree.names else ""
            beyond = _table_fault(self.tree, values)
            cause = f"{beyond}," if beyond else f"'{self.text}' {fault}"
            raise InputError(f"{cause} in part of the mesh{when}", self.key)
        return result

    def to_data(self) -> str | float:
        """A plain number as a number, anything else as its text."""
        if re.fullmatch(r"-?[0-9]{1,15}", self.text):
            return int(self.text)
        return float(self.text) if re.fullmatch(r"-?[0-9.]+([eE][-+]?[0-9]+)?", self.text) else self.text


@dataclass(frozen=True)
class Quantity:
    """Marks a key as an expression. With `variables` it may be a vector or a tensor."""

    allowed: Range = Range()
    field: bool = False
    variables: frozenset[str] = frozenset()
    scalars: bool = False
    pressure: bool = False
    """Whether it may use the case's scalars, and with them the pressure."""

    def read(self, value: Any, parameters: Parameters) -> Expression:
        text = as_text(value)
        inputs = parameters.inputs if self.pressure else parameters.scalars if self.scalars else frozenset()
        tree = parameters.resolve(parse(text), field=self.field, variables=self.variables | inputs)
        if not tree.names.isdisjoint(self.variables):
            return Expression(text, tree, self.allowed)
        tree = components(tree, {}).item()
        if parameters.varies(tree):
            return Expression(text, tree, self.allowed)
        constant = float(evaluate(tree, parameters.values))
        if fault := _table_fault(tree, parameters.values) or self.allowed.fault(constant):
            raise InputError(fault)
        return Expression(text, tree, self.allowed, constant)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(lambda value, info: self.read(value, parameters_of(info)))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        kind = "field" if self.field else "whole number" if self.allowed.whole else "number"
        return {"type": ["number", "string"], "title": kind}


def parameters_of(info: ValidationInfo) -> Parameters:
    if not isinstance(info.context, Parameters):
        raise InputError("build a case with load_case, which takes a file or a dict")
    return info.context


def choose(value: Any, choices: Any) -> str:
    """The keyword that `value` spells."""
    found = match(value, choices) if isinstance(value, str) else None
    if found is None:
        raise InputError(f"unknown choice '{value}'. {suggest(value, choices)}")
    return found


def keyword(*choices: str) -> BeforeValidator:
    """Accept any ordinary spelling of the choices."""
    return BeforeValidator(lambda value: choose(value, choices))


def _flag(value: Any) -> bool:
    if fold(value) not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"expected true or false, not '{value}'")
    return fold(value) in ("true", "yes", "on", "1")


def as_list(value: Any) -> Any:
    """Let a single item stand for a list of one."""
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


POSITIVE = Range(0, open=True)
NOT_NEGATIVE = Range(0)

Number = Annotated[Expression, Quantity()]
Positive = Annotated[Expression, Quantity(POSITIVE)]
Count = Annotated[Expression, Quantity(Range(1, most=1e15, whole=True))]
Varying = Annotated[Expression, Quantity(field=True)]
Named = Annotated[Expression, Quantity(field=True, pressure=True)]
LawPositive = Annotated[Expression, Quantity(POSITIVE, field=True, pressure=True)]
LawNotNegative = Annotated[Expression, Quantity(NOT_NEGATIVE, field=True, pressure=True)]
Flag = Annotated[bool, BeforeValidator(_flag)]


class Vector(tuple[Expression, ...]):
    """One expression for each component."""

    key: Key = ()


@dataclass(frozen=True)
class Components:
    """Marks a key as a vector."""

    quantity: Quantity = Quantity(field=True)

    def read(self, value: Any, parameters: Parameters) -> Vector:
        for name in sorted(parameters.scalars & set(value)) if isinstance(value, dict) else ():
            raise InputError(f"this key takes a vector; the values of {name} stand under 'scalars'")
        if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 3):
            raise InputError("expected a vector: a list of 2 components in 2D or 3 in 3D, such as [1, 0]")
        return Vector(self.quantity.read(item, parameters) for item in value)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(lambda value, info: self.read(value, parameters_of(info)))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        items = self.quantity.__get_pydantic_json_schema__(schema, handler)
        return {"type": "array", "items": items, "minItems": 2, "maxItems": 3, "title": f"vector of {items['title']}s"}


VaryingVector = Annotated[Vector, Components()]
ForceVector = Annotated[Vector, Components(Quantity(field=True, scalars=True))]
Point = Annotated[Vector, Components(Quantity())]
