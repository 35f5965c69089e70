"""Symbolic derivatives of scalar trees. At a kink they give one of the one-sided slopes."""

from collections.abc import Callable

from implicitflow.expressions.tree import Node, number, transform

ZERO, ONE = number(0), number(1)

_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sqrt": lambda f, a: number(0.5) / f,
    "exp": lambda f, a: f,
    "expm1": lambda f, a: f + ONE,
    "log": lambda f, a: ONE / a,
    "sin": lambda f, a: Node("cos", a),
    "cos": lambda f, a: -Node("sin", a),
    "tan": lambda f, a: ONE + f * f,
    "tanh": lambda f, a: ONE - f * f,
    "asinh": lambda f, a: ONE / Node("sqrt", ONE + a * a),
    "abs": lambda f, a: Node("sign", a),
}
"""The slope of f = function(a)."""


def _chain(outer: Node, inner: Node) -> Node:
    return outer * inner if inner.op == "number" else Node("chain", outer, inner)


def _choose(test: Node, yes: Node, no: Node) -> Node:
    return ZERO if yes.equals(0) and no.equals(0) else Node("where", test, yes, no)


def derivative(tree: Node, name: str) -> Node:
    """The partial derivative with respect to the symbol `name`."""

    def rule(f: Node, slopes: list[Node]) -> Node:
        if name not in f.names:
            return ZERO
        match f.op, f.args, slopes:
            case "symbol", _, _:
                return ONE
            case "negative", _, [da]:
                return -da
            case "+", _, [da, db]:
                return da + db
            case "-", _, [da, db]:
                return da - db
            case (("*" | "chain"), (a, b), [da, db]):
                return da * b + a * db
            case "/", (a, b), [da, db]:
                return (da - f * db) / b
            case "^", (a, b), [da, db]:
                return _chain(b * Node("^", a, b - ONE), da) + _chain(f * Node("log", a), db)
            case "where", (test, _, _), [_, da, db]:
                return _choose(test, da, db)
            case (("min" | "max"), (a, b), [da, db]):
                return _choose(Node("<" if f.op == "min" else ">", a, b), da, db)
            case "mod", (a, b), [da, db]:
                return da - Node("floor", a / b) * db
            case "atan2", (a, b), [da, db]:
                return _chain(ONE / (a * a + b * b), b * da - a * db)
            case "lookup", (table, a), [_, da]:
                return _chain(Node("lookup_slope", table, a), da)
            case op, (a,), [da] if op in _SLOPES:
                return _chain(_SLOPES[op](f, a), da)
        return ZERO  # Tests, floor and the slope of a table are piecewise constant.

    return transform(tree, rule)
