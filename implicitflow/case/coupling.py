"""What scalars, and a law that uses the pressure, ask of the rest of a case."""

import re

from implicitflow.case.boundaries import Developed, Periodic
from implicitflow.case.monitors import FLOW_VARIABLES, Flux, flow_tensors
from implicitflow.case.scalars import Scalar
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.settings import FIELDS
from implicitflow.case.values import Expression
from implicitflow.errors import InputError
from implicitflow.expressions import components
from implicitflow.text import suggest

_TAKEN = {*FLOW_VARIABLES, *FIELDS, "I", "yield_margin", "points", "cells"}
"""The names of flow variables and of the arrays in a snapshot."""
_OF_THE_SOLVER = re.compile(
    r"dual_(stress|rate)|stress_iterate|drift|(opening_pressure|pressure_drop)s|step_error.*|.*_history"
    r"|(wall_stress|inlet_velocity|inlet_iterate)_\d+"
)
"""The names of the other arrays in a checkpoint."""


def check_coupling(case: Case) -> None:
    for name, scalar in case.scalars.items():
        _check_scalar(case, name, scalar)
    for monitor in find(case.monitors, Flux):
        if monitor.of is None and len(case.scalars) != 1:
            reason = (
                "name the scalar with 'of'" if case.scalars else "the case has no scalars; for volume use flow_rate"
            )
            raise InputError(f"this is the flux of a scalar, but {reason}", monitor.key)
        if monitor.of is not None and monitor.of not in case.scalars:
            message = f"there is no scalar '{monitor.of}'. {suggest(monitor.of, case.scalars)}"
            raise InputError(message, (*monitor.key, "of"))
    _check_exact(case)
    if "p" in case.flow_inputs:
        _check_pressure(case)


def _check_scalar(case: Case, name: str, scalar: Scalar) -> None:
    if name in _TAKEN or _OF_THE_SOLVER.fullmatch(name):
        raise InputError(f"the name '{name}' has a meaning already; call this scalar something else", scalar.key)
    tensors = flow_tensors()
    for expression in find(scalar, Expression):
        try:
            rank = components(expression.tree, tensors).ndim
        except InputError as error:
            raise InputError(error.message, expression.key) from None
        if rank:
            raise InputError("this must be a scalar; see norm, dot and inner", expression.key)
        if "wall_shear_stress" in expression.tree.names and "boundaries" not in expression.key[2:]:
            raise InputError("wall_shear_stress exists only on a boundary", expression.key)
    if scalar.initial is not None and name in scalar.initial.tree.names:
        raise InputError(f"the initial value of {name} cannot use {name}", scalar.initial.key)
    low, high = scalar.limits
    for given in [scalar.initial, *(entry.value for entry in scalar.boundaries)]:
        if isinstance(given, Expression) and given.constant is not None and not low <= given.constant <= high:
            raise InputError(f"{given.constant:g} lies outside the bounds of {name}", given.key)
    if case.time is None and not _has_a_level(case, name, scalar):
        raise InputError(
            f"nothing sets the level of {name}, so it has no single steady state. Give it a value on some boundary, "
            f"or a flux or a source that depends on {name}, or add a 'time' section",
            scalar.key,
        )


def _has_a_level(case: Case, name: str, scalar: Scalar) -> bool:
    """A sink may also act by way of another scalar, or through the flow."""
    if any(entry.value is not None for entry in scalar.boundaries):
        return True
    sinks = [scalar.source, *(entry.flux for entry in scalar.boundaries if entry.flux is not None)]
    used = set().union(*(sink.tree.names for sink in sinks))
    others = [other for key, other in case.scalars.items() if key in used]
    if name in used or any(name in term.tree.names for other in others for term in other.terms):
        return True
    return name in case.flow_inputs and not used.isdisjoint({"shear_rate", "shear_stress", "viscosity", "yielded"})


def _check_exact(case: Case) -> None:
    known = case.exact.scalars if case.exact else {}
    for name, solution in known.items():
        if name not in case.scalars:
            raise InputError(f"there is no scalar '{name}'. {suggest(name, case.scalars)}", solution.key)
        if (initial := case.scalars[name].initial) is not None:
            raise InputError("it is derived from 'exact'; remove one of the two", initial.key)
    for name, scalar in case.scalars.items():
        for entry in scalar.boundaries:
            if entry.is_exact and name not in known:
                raise InputError(f"the case's 'exact' section has no {name}", (*entry.key, "value"))
    if case.exact:
        needed = case.flow_inputs.union(*(term.tree.names for name in known for term in case.scalars[name].terms))
        for name in sorted(needed & set(case.scalars) - set(known)):
            raise InputError(f"the solution depends on {name}, so give its exact value too", ("exact",))
        for name in sorted(needed & {"yielded", "stream_function", "pressure_gradient"} - set(case.scope.names)):
            raise InputError(f"the exact value of {name}, which a scalar uses, is not known", ("exact",))
        if case.mean_pressure is not None:
            raise InputError("it is derived from 'exact'; remove one of the two", ("mean_pressure",))


def _check_pressure(case: Case) -> None:
    """Where the pressure falls without end, a law that feels it cannot be the same all along."""
    if "p" in case.scope.names:
        raise InputError("this law uses the pressure p; rename the parameter of that name", ("parameters", "p"))
    reason = "the law depends on the pressure, so the flow cannot stay the same where that falls along it"
    if case.duct and not (case.duct.pressure_gradient and case.duct.pressure_gradient.constant == 0):
        raise InputError(f"{reason}. Drive it by a force, or mesh the length of the duct", ("duct",))
    for entry in case.boundaries:
        if (
            isinstance(entry, Periodic)
            and entry.drives
            and not (entry.pressure_drop and entry.pressure_drop.constant == 0)
        ):
            raise InputError(f"{reason}. Drive it by a force, or use an inlet and an outlet", entry.key)
        if isinstance(entry, Developed):
            raise InputError(f"{reason}. Use a flow-rate or a velocity inlet", (*entry.key, "type"))
