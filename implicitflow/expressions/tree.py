"""Expression trees, and walks over them that use no recursion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

REGION = "region:"
"""`region(core)` is the symbol `region:core`, which no parameter can be called."""
TABLE = "table:"
"""A call of any name that is no function holds a symbol such as `table:pulse`, until a table takes its place."""


class Node:
    """A number, a symbol, a table, or an operation on other nodes. Nodes never change, so trees share them."""

    __slots__ = ("args", "depth", "names", "op", "value")

    def __init__(self, op: str, *args: Node, value: Any = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        own = [value] if op == "symbol" else []
        self.names: frozenset[str] = frozenset(own).union(*(arg.names for arg in args))

    def equals(self, value: float) -> bool:
        return self.op == "number" and self.value == value

    # These operators drop zeros and ones, which keeps derivatives short.

    def __add__(self, other: Node) -> Node:
        return other if self.equals(0) else self if other.equals(0) else Node("+", self, other)

    def __sub__(self, other: Node) -> Node:
        return self if other.equals(0) else Node("-", self, other)

    def __neg__(self) -> Node:
        return self if self.equals(0) else Node("negative", self)

    def __mul__(self, other: Node) -> Node:
        if self.equals(0) or other.equals(1):
            return self
        return other if other.equals(0) or self.equals(1) else Node("*", self, other)

    def __truediv__(self, other: Node) -> Node:
        return self if self.equals(0) or other.equals(1) else Node("/", self, other)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def symbol(name: str) -> Node:
    return Node("symbol", value=name)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Every distinct node under the roots, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def transform[T](root: Node, rule: Callable[[Node, list[T]], T]) -> T:
    """Apply `rule(node, results of its arguments)` from the leaves up."""
    results: dict[Node, T] = {}
    for node in ordered([root]):
        results[node] = rule(node, [results[arg] for arg in node.args])
    return results[root]


def substitute(root: Node, replacements: Mapping[str, Node]) -> Node:
    """Replace symbols by trees."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.names.isdisjoint(replacements):
            return node
        return replacements[node.value] if node.op == "symbol" else Node(node.op, *args)

    return transform(root, rule)
