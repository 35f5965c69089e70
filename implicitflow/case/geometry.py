"""What a case's geometry asks of its other sections, and which components of the velocity can be other than zero."""

from collections.abc import Iterable

import numpy as np

from implicitflow.case.boundaries import (
    Boundary,
    Developed,
    NavierSlip,
    NoSlip,
    Periodic,
    Pressure,
    Slip,
    StickSlip,
    Traction,
    Velocity,
)
from implicitflow.case.monitors import Torque
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression, Vector
from implicitflow.errors import InputError
from implicitflow.expressions import Node, evaluate, transform


def check_geometry(case: Case) -> None:
    """Everything that can be judged without the mesh."""
    if case.swirl and not case.axisymmetric:
        advice = "a duct has all three components already" if case.is_duct else "add 'geometry: axisymmetric'"
        raise InputError(f"swirl is motion round the axis of a body of revolution; {advice}", ("swirl",))
    if case.duct and not case.is_duct:
        raise InputError("this drives the flow along an endless duct, so it needs 'geometry: duct'", ("duct",))
    if case.is_duct and not (case.duct or _has_another_drive(case)):
        message = "nothing drives the flow; add 'duct: {pressure_gradient: G}' or 'duct: {flow_rate: Q}'"
        raise InputError(message, ("geometry",))
    for inlet in find(case.boundaries, Developed) if case.is_duct else ():
        message = "a duct is endless and developed already, so it has no inlet; use 'duct: {flow_rate: Q}'"
        raise InputError(message, (*inlet.key, "type"))
    _check_pressure_gradient(case)
    for torque in find(case.monitors, Torque) if case.axisymmetric else ():
        if not case.swirl:
            raise InputError("axisymmetric flow exerts no torque without 'swirl: true'", torque.key)
        if torque.about and float(torque.about[1]):
            raise InputError("a torque is taken about the axis, so this point must lie on y = 0", torque.about.key)


def check_vectors(case: Case, dim: int) -> None:
    """A point has the mesh's dimension; a velocity or a force may have a third component as well."""
    if case.geometry != "planar" and dim == 3:
        reason = "a duct needs a 2D mesh of its section" if case.is_duct else "axisymmetric flow needs a 2D mesh"
        raise InputError(reason, ("geometry",))
    for vector in find(case, Vector):
        is_point = vector.key[0] in ("mesh", "monitors")
        if is_point or not case.leaves_plane:
            wanted, reason = dim, f"the mesh is {dim}D"
        else:
            wanted, reason = 3, "the third is along the duct" if case.is_duct else "the third is round the axis"
        if len(vector) != wanted:
            raise InputError(f"{reason}, so give {wanted} components, not {len(vector)}", vector.key)


def is_unidirectional(case: Case) -> bool:
    """Whether this is a duct in which nothing can drive a flow in the plane of the section.

    Shear along the duct then makes no stress in the plane, unless the law has normal stresses. Nor can the flow
    be unstable to motion in the plane: nothing varies along the duct, so no energy passes to such motion.
    """
    if not case.is_duct or not case.fluid.equation.collinear or case.solves_with_pressure or case.mean_pressure:
        return False
    in_plane = [*(case.force or ())[:2], *(case.initial or ())[:2]]
    if case.exact:
        in_plane += [*case.exact.velocity[:2], case.exact.pressure]
    return _all_vanish(case, in_plane) and not any(_drives_in_plane(case, entry) for entry in case.boundaries)


def _drives_in_plane(case: Case, entry: Boundary) -> bool:
    """A type that is not known to be harmless is taken to."""
    if isinstance(entry, NoSlip | Slip | NavierSlip | StickSlip) or entry.is_exact:
        return False
    if isinstance(entry, Periodic):
        return entry.flow_rate is not None or not _all_vanish(case, find(entry.pressure_drop, Expression))
    if isinstance(entry, Velocity | Traction):
        return not _all_vanish(case, entry.value[:2])
    return not (isinstance(entry, Pressure) and _all_vanish(case, [entry.value]))


def _all_vanish(case: Case, expressions: Iterable[Expression]) -> bool:
    """Whether each is zero everywhere and throughout the run, as `omega*y` is if the parameter omega is 0."""
    constants = set(case.scope.values) - case.scope.reached_by(set(case.continuation))

    def vanishes(node: Node, of_arguments: list[bool]) -> bool:
        if node.names <= constants and node.op != "table":
            return bool(np.all(evaluate(node, case.scope.values) == 0))
        if node.op == "*":
            return any(of_arguments)
        if node.op == "/":
            return of_arguments[0]
        if node.op == "where":
            return all(of_arguments[1:])
        return node.op in ("+", "-", "negative") and all(of_arguments)

    return all(transform(expression.tree, vanishes) for expression in expressions)


def _has_another_drive(case: Case) -> bool:
    walls = NoSlip | Slip | NavierSlip | StickSlip
    passive = [
        isinstance(entry, walls) or (isinstance(entry, Periodic) and not entry.drives) for entry in case.boundaries
    ]
    return bool(case.force or case.initial or case.exact) or not all(passive)


def _check_pressure_gradient(case: Case) -> None:
    """A parameter may have this name too, but not where a monitor could mean either."""
    is_parameter = "pressure_gradient" in case.scope.names
    drives = sum(entry.drives for entry in find(case.boundaries, Periodic))
    for expression in find([case.monitors, case.scalars], Expression):
        if "pressure_gradient" not in expression.tree.names:
            continue
        if not case.is_duct and not is_parameter and drives != 1:
            raise InputError(
                "pressure_gradient exists only with 'geometry: duct', or where just one pair of periodic sides has a "
                "pressure_drop or a flow_rate" + ". Take the mean of p over each side instead" * (drives > 1),
                expression.key,
            )
        given = case.duct and case.duct.pressure_gradient
        if case.is_duct and is_parameter and not (given and given.text == "pressure_gradient"):
            message = "'pressure_gradient' is both a parameter and a flow variable here; rename the parameter"
            raise InputError(message, expression.key)
