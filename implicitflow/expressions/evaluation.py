"""Evaluate scalar trees on numbers or NumPy arrays. A test is worth 1 or 0."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from implicitflow.expressions.tree import Node, ordered


def _test(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: function(*args).astype(float)


def _chain(outer: Any, inner: Any) -> Any:
    """The product in the chain rule: zero where the inner slope is, even if the outer one is infinite."""
    return np.where(inner == 0, 0.0, outer * inner)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    "and": _test(np.logical_and),
    "or": _test(np.logical_or),
    "not": _test(np.logical_not),
    "min": np.minimum,
    "max": np.maximum,
    "asinh": np.arcsinh,
    "where": lambda test, yes, no: np.where(test != 0, yes, no),
    "chain": _chain,
    "mod": np.mod,
    "floor": np.floor,
    "atan2": np.arctan2,
    "lookup": lambda table, argument: table(argument),
    "lookup_slope": lambda table, argument: table.slope(argument),
    **{
        name: getattr(np, name)
        for name in ("negative", "sqrt", "exp", "expm1", "log", "sin", "cos", "tan", "tanh", "abs", "sign")
    },
}


class Program:
    """Several trees evaluated together, each shared part once."""

    def __init__(self, *roots: Node) -> None:
        nodes = ordered(roots)
        slot = {node: index for index, node in enumerate(nodes)}
        last_use = {slot[arg]: slot[node] for node in nodes for arg in node.args}
        self._outputs = [slot[root] for root in roots]
        self._steps = []
        for node in nodes:
            args = [slot[arg] for arg in node.args]
            spent = [arg for arg in args if last_use[arg] == slot[node] and arg not in self._outputs]
            self._steps.append((node, args, spent))
        self.names = frozenset[str]().union(*(root.names for root in roots))

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """Undefined results come back as NaN or infinity, for the caller to judge."""
        results: list[Any] = []
        with np.errstate(all="ignore"):
            for node, args, spent in self._steps:
                if args:
                    results.append(_OPERATIONS[node.op](*[results[arg] for arg in args]))
                    for arg in spent:
                        results[arg] = None
                else:
                    results.append(values[node.value] if node.op == "symbol" else node.value)
        return [results[output] for output in self._outputs]


def evaluate(tree: Node, values: Mapping[str, Any]) -> Any:
    return Program(tree)(values)[0]
