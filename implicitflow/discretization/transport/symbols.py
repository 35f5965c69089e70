"""The case's expressions for a scalar, rewritten in variables that are linear in the solved fields."""

import math
from collections.abc import Iterable

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization.spaces import Spaces
from implicitflow.expressions import Node, components, number, substitute, symbol, symbols, transform

STRAIN, STRESS, NORMAL = "#strain", "#stress", "#normal"
"""With a component's number, as in `#stress.2`. The tensors' components are those of `Spaces.basis`."""
VISCOSITY = "#viscosity"
"""The viscosity at the present state. `slope_of` and `present` give its derivatives and where they were taken."""
LAGGED = frozenset({"yielded", "stream_function"})
"""These are no functions of the flow at one point, and Newton's method takes them from its last iterate."""
_HAS_A_DOMAIN = {"sqrt", "log", "^", "lookup"}


def rate_of(scalar: str) -> str:
    return f"#rate:{scalar}"


def gradient_of(scalar: str) -> str:
    return f"#gradient:{scalar}"


def excess_of(scalar: str) -> str:
    """What the scalar has beyond its interpolant in the pressure's space."""
    return f"#excess:{scalar}"


def enthalpy_of(scalar: str) -> str:
    """A field with a gradient and an excess of its own. The scalar's `rate_of` is then that of this field."""
    return f"#enthalpy:{scalar}"


def slope_of(name: str) -> str:
    """d log(viscosity) / d name."""
    return f"#slope:{name}"


def present(name: str) -> str:
    return f"#present:{name}"


def added(trees: Iterable[Node]) -> Node:
    return sum(trees, number(0))


def length(vector: np.ndarray) -> Node:
    return Node("sqrt", added(vector * vector))


class Substitutions:
    """What each name that a monitor knows stands for. `law_inputs` are those of the fluid's law."""

    def __init__(self, case: Case, spaces: Spaces, law_inputs: Iterable[str]) -> None:
        size, kinematics = len(spaces.basis), spaces.kinematics
        basis = np.asarray(np.frompyfunc(number, 1, 1)(spaces.basis))
        strain, stress = symbols(STRAIN, (size,)), symbols(STRESS, (size,))
        self.velocity = np.full(3, number(0))
        self.velocity[kinematics.directions] = symbols("u", (3,))[kinematics.directions]
        S = np.tensordot(stress, basis, 1)
        normal = np.full(3, number(0))
        normal[: spaces.domain.dim] = symbols(NORMAL, (spaces.domain.dim,))
        traction = S @ normal
        arguments = {"shear_rate": length(strain), **{name: symbol(name) for name in law_inputs}}
        # This has the viscosity's value and its first derivatives at the present state, which is all that is needed.
        change = added(symbol(slope_of(name)) * (tree - symbol(present(name))) for name, tree in arguments.items())
        meanings = {
            "u": self.velocity,
            **dict(zip(("ux", "uy", "uz"), self.velocity, strict=True)),
            "S": S,
            "D": np.tensordot(strain, basis, 1) * np.asarray(number(0.5)),
            "shear_rate": length(strain),
            "shear_stress": length(stress),
            "wall_shear_stress": length(traction - normal * np.asarray(added(traction * normal))),
            "viscosity": symbol(VISCOSITY) * (number(1) + change),
        }
        self._meanings = {name: np.asarray(tree) for name, tree in meanings.items() if name not in case.scope.names}
        self._bounded = {name: within(symbol(name), *scalar.limits) for name, scalar in case.scalars.items()}

    def tree(self, expression: Expression, *, is_source: bool = False) -> Node:
        """Every scalar is cut off at its bounds, except in a source or a flux.

        Otherwise nothing would pull it back, and a reaction would make more of one scalar than it takes of another.
        Under a root, a power or a logarithm it is cut off even there.
        """

        def guarded(node: Node, args: list[Node]) -> Node:
            if node.op in _HAS_A_DOMAIN:
                return substitute(node, self._bounded)
            return Node(node.op, *args) if args else node

        bounded = transform(expression.tree, guarded) if is_source else substitute(expression.tree, self._bounded)
        tree: Node = components(bounded, self._meanings).item()
        return tree


def within(value: Node, low: float, high: float) -> Node:
    """On a bound itself the slope is 1, since a scalar often starts there."""
    if low > -math.inf:
        value = Node("max", number(low), value)
    return Node("min", number(high), value) if high < math.inf else value
