"""An equation G = 0 between stress and rate, with its derivatives."""

import math
from functools import cached_property

import numpy as np

from implicitflow.errors import InputError
from implicitflow.expressions import Node, Program, components, derivative, number, symbol
from implicitflow.expressions.tree import ordered

RATE, STRESS = "shear_rate", "shear_stress"
VARIABLES = frozenset({RATE, STRESS, "S", "D", "I"})


def tensor_variables(S: np.ndarray, D: np.ndarray) -> dict[str, np.ndarray]:
    """What each variable of a relation stands for, given the tensors' entries as trees."""
    return {
        "S": S,
        "D": D,
        "I": np.asarray(np.frompyfunc(number, 1, 1)(np.eye(len(S)))),
        STRESS: np.asarray(Node("sqrt", np.sum(S * S) / number(2))),
        RATE: np.asarray(Node("sqrt", np.sum(D * D) * number(2))),
    }


def _without_pole(left: Node, right: Node) -> Node:
    """left - right, times the denominator of a side that is a fraction.

    A law with a limiting stress or rate has a pole, beyond which the sign would mislead the search for a root.
    """
    for one, other in ((left, right), (right, left)):
        if other.op == "/" and not other.args[1].names.isdisjoint(VARIABLES):
            return Node("-", Node("*", one, other.args[1]), other.args[0])
    return Node("-", left, right)


class Relation:
    """`left = right`, in the scalars shear_stress and shear_rate or in the tensors S, D and I.

    Its flow curve g(shear_stress, shear_rate) = 0 is the equation's shear component in simple shear.
    Unless it uses I or a product of tensors, S is a multiple of D and that curve is the whole law.
    """

    def __init__(self, left: Node, right: Node) -> None:
        self.tree = Node("-", left, right)
        self.names = self.tree.names - VARIABLES
        if self.tree.names.isdisjoint({STRESS, "S"}) or self.tree.names.isdisjoint({RATE, "D"}):
            raise InputError("the relation must hold both a stress (S or shear_stress) and a rate (D or shear_rate)")
        self.collinear = not self._is_tensorial()
        pairs = ((left, right), (right, left))
        self.residual = self._shear_component(_without_pole(left, right))
        self._explicit_trees = {
            name: self._shear_component(b) * number(2 if a.value == "D" else 1)
            for name, spellings in ((STRESS, (STRESS, "S")), (RATE, (RATE, "D")))
            for a, b in pairs
            if a.value in spellings and b.names.isdisjoint(spellings)
        }

    @cached_property
    def implicit(self) -> Program:
        """g, and its slopes in the stress and in the rate."""
        return Program(self.residual, derivative(self.residual, STRESS), derivative(self.residual, RATE))

    @cached_property
    def explicit(self) -> dict[str, Program]:
        """For the stress or the rate, if the equation is solved for it: its value, and its slope in the other."""
        other = {STRESS: RATE, RATE: STRESS}
        return {name: Program(tree, derivative(tree, other[name])) for name, tree in self._explicit_trees.items()}

    @cached_property
    def by_coefficient(self) -> dict[str, Program]:
        """The slope of g in each of its other names."""
        return {name: Program(derivative(self.residual, name)) for name in self.names}

    def _shear_component(self, tree: Node) -> Node:
        stress, rate = symbol(STRESS), symbol(RATE)
        if self.collinear:
            # Along their common unit direction S measures sqrt(2) shear_stress and D shear_rate/sqrt(2).
            root = number(math.sqrt(2))
            result = components(tree, {"S": np.array([[stress * root]]), "D": np.array([[rate / root]])})
            return result.item() / root if result.ndim else result.item()
        result = components(tree, self._simple_shear())
        return result[0, 1] if result.ndim else result.item()

    @staticmethod
    def _simple_shear() -> dict[str, np.ndarray]:
        S, D = np.full((2, 3, 3), number(0))
        S[0, 1] = S[1, 0] = symbol(STRESS)
        D[0, 1] = D[1, 0] = symbol(RATE) / number(2)
        return tensor_variables(S, D)

    def _is_tensorial(self) -> bool:
        variables = self._simple_shear()
        is_scalar = components(self.tree, variables).ndim == 0
        tensorial = "I" in self.tree.names or self._has_products(variables)
        if is_scalar and tensorial:
            raise InputError("a scalar relation cannot use I, tr or a product of tensors; write a tensor equation")
        return tensorial

    def _has_products(self, variables: dict[str, np.ndarray]) -> bool:
        def tensors(node: Node) -> list[bool]:
            return [components(arg, variables).ndim == 2 for arg in node.args]

        return any(
            node.op == "tr" or (node.op == "^" and tensors(node)[0]) or (node.op in ("*", "dot") and all(tensors(node)))
            for node in ordered([self.tree])
            if not node.names.isdisjoint("SD")
        )
