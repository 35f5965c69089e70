"""Find the tables in a tree, and check that it asks them only for what they hold."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from implicitflow.expressions.evaluation import Program
from implicitflow.expressions.lookup import Table
from implicitflow.expressions.tree import Node, number, ordered

_ALWAYS = number(1)


class Lookup(NamedTuple):
    table: Table
    argument: Node
    is_used: Node
    """A test that fails where `where` discards the table's value."""

    @property
    def names(self) -> frozenset[str]:
        return self.argument.names | self.is_used.names

    def fault(self, values: Mapping[str, Any]) -> str | None:
        arguments, is_used = np.broadcast_arrays(*Program(self.argument, self.is_used)(values))
        return self.table.fault(arguments[is_used != 0])


def lookups(*roots: Node) -> list[Lookup]:
    """Each use of a table in some scalar trees, the inner ones first."""
    nodes = ordered(roots)
    if not any(node.op == "lookup" for node in nodes):
        return []
    is_used = dict.fromkeys(roots, _ALWAYS)
    for node in reversed(nodes):
        tests = [is_used[node]] * len(node.args)
        if node.op == "where":
            tests[1:] = [Node("and", is_used[node], test) for test in (node.args[0], Node("not", node.args[0]))]
        for arg, test in zip(node.args, tests, strict=True):
            other = is_used.get(arg, test)
            is_used[arg] = test if other is test else _ALWAYS if _ALWAYS in (test, other) else Node("or", test, other)
    return [Lookup(node.args[0].value, node.args[1], is_used[node]) for node in nodes if node.op == "lookup"]
