"""The derivatives of a law in the scalars and the pressure that it uses."""

import numpy as np

from implicitflow.discretization.data import Values
from implicitflow.discretization.materials.iterates import Iterate, MixedIterate, RateIterate
from implicitflow.discretization.materials.material import Material
from implicitflow.discretization.points import norm
from implicitflow.rheology.flow_curve import FlowCurve

_DIFFERENCE = 1e-6
"""Of an input's size. A central difference over this is good to about ten digits."""


def viscosity_slopes(material: Material, iterate: Iterate, values: Values) -> dict[str, np.ndarray]:
    """d log(viscosity) / d input, at the fixed rate or stress at which the law was solved."""
    law, posed, at_stress = iterate.law, iterate.posed, not isinstance(iterate, RateIterate)
    given = norm(law.stress if at_stress else law.rate)
    response = posed.curve.sensitivity(given, law.viscosity, posed.regularization, at_stress=at_stress)
    return {name: response(slopes) for name, slopes in material.coefficients.slopes(material.points, values).items()}


def law_slopes(material: Material, iterate: Iterate, values: Values) -> dict[str, np.ndarray]:
    """The derivative of the iterate's `linear_value` in each input, as (component, cell, point)."""
    if not material.coefficients.inputs:
        return {}
    law = iterate.law
    if law.extra_stress is not None:
        return _by_differences(material, iterate, values)
    slopes = viscosity_slopes(material, iterate, values)
    if isinstance(iterate, RateIterate):
        # In a proximal step, a fluidity in series takes up part of the change.
        in_series = 1 + iterate.posed.regularization.fluidity * law.viscosity * law.flow_index
        return {name: slope / in_series * law.stress for name, slope in slopes.items()}
    # At a fixed stress the rate falls as the viscosity rises. To keep the rate, the stress must make up for that.
    if isinstance(iterate, MixedIterate):
        return {name: -slope * law.rate for name, slope in slopes.items()}
    return {name: iterate.tangent.solve(slope * law.rate) for name, slope in slopes.items()}


def _by_differences(material: Material, iterate: Iterate, values: Values) -> dict[str, np.ndarray]:
    """For a law with tensor products, whose stress turns as well as grows."""
    curve, found = iterate.posed.curve, {}
    for name, slopes in material.coefficients.slopes(material.points, values).items():
        step = _DIFFERENCE * (np.abs(values[name](material.points)).max(initial=0) or 1.0)
        stresses = []
        for shift in (step, -step):
            moved = {**curve.values, **{key: curve.values[key] + shift * slope for key, slope in slopes.items()}}
            posed = iterate.posed._replace(curve=FlowCurve(curve.relation, moved))
            stresses.append(posed(iterate.law.rate, iterate.viscosity).stress)
        found[name] = np.nan_to_num((stresses[0] - stresses[1]) / (2 * step))
    return found
