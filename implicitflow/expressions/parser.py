"""Text to tree, by precedence climbing."""

import math
import re

from implicitflow.errors import InputError
from implicitflow.expressions.tree import REGION, TABLE, Node, number, symbol
from implicitflow.text import plain, suggest

MAX_LENGTH = 10_000
MAX_NESTING = 60
MAX_DEPTH = 250

FUNCTIONS = {
    **dict.fromkeys(["sqrt", "exp", "expm1", "log", "sin", "cos", "tan", "tanh", "asinh", "abs", "norm", "tr"], 1),
    "floor": 1,
    **dict.fromkeys(["min", "max", "mod", "atan2", "dot", "inner"], 2),
    "where": 3,
    "region": 1,
}
"""The number of arguments of each function. `min` and `max` also take more."""

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | region\s*\(\s*(?P<region>"[^"]*"|'[^']*'|[^()]*?)\s*\)
      | (?P<word>[^\W\d]\w*)
      | (?P<mark>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans({"\u00d7": "*", "\u00b7": "*", "\u2264": "<=", "\u2265": ">=", "²": "^2", "³": "^3"})


def parse(text: str) -> Node:
    """Parse an expression."""
    return _Parser(text).whole()


def parse_equation(text: str) -> tuple[Node, Node]:
    """Parse `left = right`. With no equals sign the right side is zero."""
    sides = re.split(r"(?<![<>=!])=(?!=)", text)
    if len(sides) > 2:
        raise InputError("an equation has one '='; inside where(...) compare with '=='")
    left = parse(sides[0])
    if len(sides) == 2:
        return left, parse(sides[1])
    return (left.args[0], left.args[1]) if left.op == "==" else (left, number(0))


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
        self.text = " ".join(plain(text).translate(_TYPOGRAPHY).split())
        found = [(str(token.lastgroup), token[str(token.lastgroup)]) for token in _TOKEN.finditer(self.text)]
        self.tokens = [("end", ""), *(("mark", "^") if token == ("mark", "**") else token for token in found[::-1])]

    @property
    def next(self) -> str:
        kind, text = self.tokens[-1]
        return "region" if kind == "region" else text

    def fail(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"cannot read '{shown}': {reason}")

    def unexpected(self) -> InputError:
        kind, text = self.tokens[-1]
        if kind == "end":
            return self.fail("it ends too early")
        if text == "," and re.search(r"\d,\d", self.text):
            return self.fail("write a decimal point, not a decimal comma, and no thousands separator")
        if text == "=":
            return self.fail("compare with '=='")
        if kind != "mark" or text == "(":
            return self.fail(f"an operator such as '*' is missing before '{text}' (values take no units)")
        return self.fail(f"unexpected {text!r}; an expression is plain arithmetic")

    def expect(self, mark: str) -> None:
        if self.next != mark:
            raise self.fail(f"a '{mark}' is missing") if self.tokens[-1][0] == "end" else self.unexpected()
        self.tokens.pop()

    def whole(self) -> Node:
        tree = self.expression(0, 0)
        if len(self.tokens) > 1:
            raise self.unexpected()
        if tree.depth > MAX_DEPTH:
            raise self.fail(f"it passes the depth limit of {MAX_DEPTH} operations")
        return tree

    def expression(self, binding: int, nesting: int) -> Node:
        if nesting > MAX_NESTING:
            raise self.fail(f"it passes the depth limit of {MAX_NESTING} nested levels")
        left, compared = self.operand(nesting), None
        while _BINDING.get(self.next, 0) > binding:
            op = self.tokens.pop()[1]
            right = self.expression(_BINDING[op] - (op == "^"), nesting + 1)
            chained = op in _COMPARISONS and compared is not None
            left = Node("and", left, Node(op, compared, right)) if compared and chained else Node(op, left, right)
            compared = right if op in _COMPARISONS else None
        return left

    def operand(self, nesting: int) -> Node:
        kind, text = self.tokens[-1]
        if kind == "end" or (kind == "mark" and text not in "+-(") or self.next in ("and", "or"):
            raise self.fail(f"a value is missing before {text!r}") if text else self.unexpected()
        self.tokens.pop()
        if kind == "region":
            return symbol(REGION + text.strip("'\""))
        if kind == "number":
            if not math.isfinite(float(text)):
                raise self.fail(f"{text[:20]} is too large")
            return number(float(text))
        if text == "(":
            inside = self.expression(0, nesting + 1)
            self.expect(")")
            return inside
        if text == "not":
            return Node("not", self.expression(3, nesting + 1))
        if kind == "mark":
            signed = self.expression(7, nesting + 1)
            return Node("negative", signed) if text == "-" else signed
        if self.next == "(":
            return self.call(text, nesting)
        return number(math.pi) if text == "pi" else symbol(text)

    def call(self, written: str, nesting: int) -> Node:
        name = written.lower()
        if name not in FUNCTIONS and self.tokens[-2][1] in ("'", '"', ")"):  # It cannot be a table's call either.
            raise self.fail(f"unknown function '{written}'. {suggest(name, FUNCTIONS)}")
        if name == "region":
            raise self.fail("region takes the name or number of a cell group, as in region(core)")
        args: list[Node] = []
        while not args or self.next == ",":
            self.tokens.pop()
            args.append(self.expression(0, nesting + 1))
        self.expect(")")
        if name not in FUNCTIONS:
            if len(args) > 1:
                raise self.fail(
                    f"unknown function '{written}' (a table takes one argument). {suggest(name, FUNCTIONS)}"
                )
            return Node("lookup", symbol(TABLE + written), args[0])
        while name in ("min", "max") and len(args) > 2:
            args[-2:] = [Node(name, *args[-2:])]
        if len(args) != FUNCTIONS[name]:
            raise self.fail(f"{name} takes {FUNCTIONS[name]} argument(s), not {len(args)}")
        return Node(name, *args)
