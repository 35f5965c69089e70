"""The momentum equation, density (du/dt + u.grad u) - div S + grad p = f, tested with a velocity v.

Four parts are not in this list, because they are not assembled with it: the pressure's (`continuity.py`), the
loads (`loads.py`), the friction of slipping walls (`boundaries/walls.py`) and the `stabilization.py` of convection.
"""

import ufl

from implicitflow.case.boundaries import Open
from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization.equations.symbols import Symbols, Term, symmetric
from implicitflow.expressions import Node, number


@symmetric
def acceleration(s: Symbols) -> ufl.Form | None:
    """(density du/dt, v), with the backward difference of Euler or BDF2 that `solvers/time/schemes.py` gives."""
    if s.case.time is None:
        return None
    return s.dx(s.given(s.case.fluid.density) * ufl.dot(s.time_derivative("velocity"), s.v), s.spaces.mass_degree)


def convection(s: Symbols) -> ufl.Form | None:
    """(density u.grad u, v), plus (density (div u) u, v)/2 unless div u vanishes at every point (Temam, 1968).

    Integrated by parts these are the divergence form and the skew-symmetric form, each with its boundary
    term. Neither does work in a closed domain.
    """
    if not s.case.convection:
        return None
    gradient, components = s.gradient(s.u), range(s.spaces.kinematics.components)
    transport = sum(gradient[i, j] * s.u[j] * s.v[i] for i in components for j in components)
    if not s.spaces.divergence_free:
        transport += ufl.tr(gradient) * ufl.dot(s.u, s.v) / 2
    exact_degree = 3 * s.spaces.degree - (1 if s.spaces.domain.is_affine else 0)
    return s.dx(s.inertia * s.given(s.case.fluid.density) * transport, exact_degree)


@symmetric
def viscous_stress(s: Symbols) -> ufl.Form:
    """(S, D(v)), where S is the unknown of a mixed form, or else the law's own (Farrell, Gazca-Orozco and Süli)."""
    stress = s.unknown.get("stress", s.law)
    return s.dx_of_law(ufl.dot(stress, s.strain(s.v)))


def backflow(s: Symbols) -> ufl.Form | None:
    """-(density min(u.n, 0) u, v)/2 on an opening, which cancels the kinetic energy that enters through it.

    This is the directional do-nothing condition of Braack and Mucha (2014). Each opening's weight is in the state.
    """
    forms = []
    for index, (entry, _) in enumerate(s.surfaces.entries if s.case.convection else ()):
        if isinstance(entry, Open) and entry.backflow is not False and not entry.is_exact:
            weight = s.backflow_weight(index)
            damping = -ufl.min_value(ufl.dot(s.u, s.normal), 0) * ufl.dot(s.u, s.v) / 2
            forms.append(s.ds(weight * s.inertia * s.given(s.case.fluid.density) * damping, index, 3 * s.spaces.degree))
    return sum(forms[1:], forms[0]) if forms else None


@symmetric
def penalty(s: Symbols) -> ufl.Form | None:
    """(|u|^(2r' - 2) u, v)/l, which tames the convection for a small r (Farrell, Gazca-Orozco and Süli)."""
    if s.case.penalty is None:
        return None
    weight, power = (s.given(Expression("", tree)) for tree in penalty_trees(s.case))
    speed_squared = ufl.dot(s.u, s.u) + 1e-150  # The derivative of a power under 1 is infinite at zero.
    return s.dx(weight * speed_squared**power * ufl.dot(s.u, s.v), s.spaces.load_degree)


def penalty_trees(case: Case) -> tuple[Node, Node]:
    """1/l and r' - 1."""
    assert case.penalty is not None
    return number(1) / case.penalty.l.tree, number(1) / (case.penalty.r.tree - number(1))


MOMENTUM: list[Term] = [acceleration, convection, viscous_stress, backflow, penalty]
