"""Write an expression in vectors and tensors out as an array of scalar trees."""

from collections.abc import Mapping

import numpy as np

from implicitflow.errors import InputError
from implicitflow.expressions.tree import Node, symbol, transform

_KINDS = ("a scalar", "a vector", "a tensor")


def symbols(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """An array of the symbols `name.0`, `name.1`, ... in row order."""
    return np.array([symbol(f"{name}.{index}") for index in range(int(np.prod(shape)))]).reshape(shape)


def components(tree: Node, variables: Mapping[str, np.ndarray]) -> np.ndarray:
    """Expand `tree`, given the array of trees that each vector or tensor variable stands for."""

    def rule(node: Node, args: list[np.ndarray]) -> np.ndarray:
        if not args:
            return np.asarray(variables.get(node.value, node))
        return np.asarray(_apply(node.op, args))

    return transform(tree, rule)


def _apply(op: str, args: list[np.ndarray]) -> np.ndarray | Node:
    ranks = tuple(arg.ndim for arg in args)
    first, last = args[0], args[-1]
    match op, ranks:
        case "norm", (0,):
            return Node("abs", first.item())
        case "norm", _:
            return Node("abs", first.item()) if first.size == 1 else Node("sqrt", np.sum(first * first))
        case "tr", (2,):
            return np.trace(first)
        case "inner", (left, right) if left == right:
            return np.sum(first * last)
        case ("dot", _) | ("*", (2, 1 | 2)):
            return np.dot(first, last)
        case "^", (2, 0) if last.item().equals(2):
            return np.dot(first, first)
    if op not in ("tr", "inner") and _is_elementwise(op, args):
        return np.frompyfunc(lambda *nodes: Node(op, *nodes), len(args), 1)(*args)
    if op == "lookup":
        raise InputError(f"a table takes a scalar, not {_KINDS[ranks[1]]}; see norm, dot and inner")
    raise InputError(f"'{op}' cannot take {' and '.join(_KINDS[rank] for rank in ranks)}; see norm, dot and inner")


def _is_elementwise(op: str, args: list[np.ndarray]) -> bool:
    ranks = [arg.ndim for arg in args]
    # A literal zero stands for the zero of any shape, as in `G = 0` and `where(test, S, 0)`.
    shapes = {arg.shape for arg in args[-2:] if arg.ndim or not arg.item().equals(0)}
    return {
        "negative": True,
        "+": len(shapes) <= 1,
        "-": len(shapes) <= 1,
        "*": min(ranks) == 0,
        "/": ranks[-1] == 0,
        "where": ranks[0] == 0 and len(shapes) <= 1,
    }.get(op, max(ranks) == 0)
