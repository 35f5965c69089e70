"""The variables of `symbols.py` at points. Arrays are (cell, point), with any further axes in front."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from implicitflow.discretization.data import Values
from implicitflow.discretization.materials.material import Material
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.transport import symbols as names
from implicitflow.rheology.flow_curve import Regularization

type Variables = dict[str, Any]

_AT_REST = 1e-6
"""Under this share of the regularisation, the viscosity's slope in the shear rate is rounding error."""


class FlowFields(NamedTuple):
    """A flow, or a change of it. None stands for zero."""

    velocity: np.ndarray | None = None
    pressure: np.ndarray | None = None
    """Both with their ghost entries."""
    stress: np.ndarray | None = None
    """At the law's points."""
    pressure_gradient: float | None = None


def numbered(name: str, parts: Any) -> Variables:
    return {f"{name}.{index}": part for index, part in enumerate(parts)}


def uses(wanted: Set[str], name: str) -> bool:
    return any(item == name or item.startswith(f"{name}.") for item in wanted)


def of_flow(spaces: Spaces, points: Points, flow: FlowFields, wanted: Set[str]) -> Variables:
    found: Variables = {}
    if flow.velocity is not None:
        if uses(wanted, "u"):
            found |= numbered("u", spaces.kinematics.in_space(points.values(spaces.velocity, flow.velocity)))
        if "div_u" in wanted or uses(wanted, names.STRAIN):
            gradient = spaces.gradient(points, flow.velocity)
            found["div_u"] = np.einsum("ii...", gradient)
            if uses(wanted, names.STRAIN):
                found |= numbered(names.STRAIN, spaces.components(gradient))
    if flow.stress is not None and uses(wanted, names.STRESS):
        found |= of_stress(spaces, points, flow.stress[:, points.cells])
    if flow.pressure is not None and "p" in wanted:
        found["p"] = points.values(spaces.pressure, flow.pressure)[0]
    if flow.pressure_gradient is not None:
        found["pressure_gradient"] = flow.pressure_gradient
    return found


def of_stress(spaces: Spaces, points: Points, stress: np.ndarray) -> Variables:
    """From its (component, ..., cell, point) values at the law's points in those cells, by the polynomial that fits."""
    element = spaces.broken_stress_element.basix_element
    return numbered(names.STRESS, points.of_nodal(element, stress @ spaces.stress_fit))


def of_scalar(
    space: fem.FunctionSpace, points: Points, name: str, nodal: np.ndarray, excess: np.ndarray, wanted: Set[str]
) -> Variables:
    """From its (..., cell, node) values in those cells. The matrix `excess` takes them to the values of its excess."""
    element = space.ufl_element().basix_element
    found = {name: points.of_nodal(element, nodal)}
    if uses(wanted, names.gradient_of(name)):
        found |= numbered(names.gradient_of(name), np.moveaxis(points.gradient_of_nodal(element, nodal), -3, 0))
    if names.excess_of(name) in wanted:
        found[names.excess_of(name)] = points.of_nodal(element, nodal @ excess)
    return found


def of_viscosity(
    fluid: Material, points: Points, known: Mapping[str, Any], values: Values, regularization: Regularization
) -> Variables:
    """The law's viscosity at the points themselves, as monitors have it, with its derivatives."""
    rate = norm(np.array([known[f"{names.STRAIN}.{index}"] for index in range(fluid.field.size)]))
    curve = fluid.coefficients.curve_at(points, values)
    with np.errstate(all="ignore"):
        viscosity, flow_index = curve.at_rate(rate, regularization)
        by_rate = np.where(rate > _AT_REST * regularization.rate, (flow_index - 1) / rate, 0)
    found = {names.VISCOSITY: viscosity, names.slope_of("shear_rate"): by_rate, names.present("shear_rate"): rate}
    response = curve.sensitivity(rate, viscosity, regularization, at_stress=False)
    for name, slopes in fluid.coefficients.slopes(points, values).items():
        found |= {names.slope_of(name): response(slopes), names.present(name): known.get(name, 0.0)}
    return found
