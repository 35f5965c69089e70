"""The arithmetic of case files and laws. Text becomes a tree; it is never run as Python."""

from implicitflow.expressions.calculus import derivative
from implicitflow.expressions.evaluation import Program, evaluate
from implicitflow.expressions.lookup import Table
from implicitflow.expressions.parser import FUNCTIONS, parse, parse_equation
from implicitflow.expressions.ranges import Lookup, lookups
from implicitflow.expressions.tensors import components, symbols
from implicitflow.expressions.tree import Node, number, substitute, symbol, transform

__all__ = [
    "FUNCTIONS",
    "Lookup",
    "Node",
    "Program",
    "Table",
    "components",
    "derivative",
    "evaluate",
    "lookups",
    "number",
    "parse",
    "parse_equation",
    "substitute",
    "symbol",
    "symbols",
    "transform",
]
