"""Where a law holds, and its coefficients there."""

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.discretization.data import Data, Values
from implicitflow.discretization.fields import PointField
from implicitflow.discretization.materials.coefficients import Coefficients
from implicitflow.discretization.materials.iterates import Iterate, MixedIterate, PosedLaw, RateIterate, StressIterate
from implicitflow.discretization.materials.law import Law, rate_from_stress, stress_from_rate
from implicitflow.discretization.materials.proximal import ProximalIterate
from implicitflow.discretization.materials.tensor_law import TensorStress
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.parallel import anywhere
from implicitflow.rheology.flow_curve import Regularization
from implicitflow.rheology.inspection import has_stress_jump


class Material:
    """The fluid, or a wall with a friction law, with the kind of iterate that suits it.

    A wall has a `length`, by which its slip velocity compares with the fluid's shear rate.
    """

    def __init__(
        self,
        name: str,
        field: PointField,
        coefficients: Coefficients,
        *,
        kind: type[Iterate] = RateIterate,
        stress_law: Law = stress_from_rate,
        length: float | None = None,
    ) -> None:
        self.name = name
        """Of its field in a state."""
        self.field = field
        self.points = field.points
        self.coefficients = coefficients
        self.kind = kind
        self.length = length
        self._stress_law = stress_law

    def iterate(
        self, from_unknowns: np.ndarray, stored: np.ndarray, values: Values, regularization: Regularization
    ) -> Iterate:
        law = self._stress_law if self.kind is RateIterate else rate_from_stress
        posed = PosedLaw(law, self.coefficients.curve(values), self._own(regularization))
        kind = ProximalIterate if posed.regularization.fluidity else self.kind
        return kind.of(posed, from_unknowns, stored)

    def stress_at(
        self, points: Points, rate: np.ndarray, values: Values, regularization: Regularization = Regularization()
    ) -> np.ndarray:
        """The law's stress at any points. Where the rate is zero it is taken as zero, also with no regularisation."""
        moves = norm(rate) > 0
        curve = self.coefficients.curve_at(points, values)
        return np.where(moves, self._stress_law(curve, rate, self._own(regularization), 1.0).stress, 0.0)

    def _own(self, regularization: Regularization) -> Regularization:
        if self.length is None:
            return regularization
        return Regularization(regularization.rate * self.length, fluidity=regularization.fluidity * self.length)


def fluid_material(case: Case, spaces: Spaces, data: Data, first_values: Values) -> Material:
    relation = case.fluid.equation
    coefficients = Coefficients(data, spaces.points, case.fluid.definition, relation, case.fluid.coefficients)
    kind: type[Iterate] = RateIterate
    if spaces.continuous_stress:
        kind = MixedIterate if case.method == "three-field" else RateIterate
    elif relation.collinear and _is_activated(case, coefficients, first_values):
        kind = StressIterate
    stress_law = stress_from_rate if relation.collinear else TensorStress(spaces, relation)
    field = PointField(spaces.points, len(spaces.basis))
    return Material(kind.stored_name, field, coefficients, kind=kind, stress_law=stress_law)


def _is_activated(case: Case, coefficients: Coefficients, values: Values) -> bool:
    """Whether the flow curve has a vertical segment and no yield stress. A custom law has to be sampled to tell."""
    if case.fluid.definition.keys:
        return case.fluid.definition.activation_rate is not None
    comm, curves = coefficients.points.domain.comm, coefficients.extreme_curves(values)
    has_jump = anywhere(comm, [has_stress_jump(curve) for curve in curves])
    return has_jump and not anywhere(comm, [curve.yield_stress > 0 for curve in curves])
