"""Where a law holds, and its coefficients there."""

from collections.abc import Mapping

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data, Memo, Values, names_in
from implicitflow.discretization.fields import PointField
from implicitflow.discretization.materials.iterates import Iterate, MixedIterate, PosedLaw, RateIterate, StressIterate
from implicitflow.discretization.materials.law import Law, rate_from_stress, stress_from_rate
from implicitflow.discretization.materials.tensor_law import TensorStress
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.expressions import evaluate
from implicitflow.parallel import anywhere
from implicitflow.rheology.flow_curve import FlowCurve, Regularization
from implicitflow.rheology.inspection import has_stress_jump
from implicitflow.rheology.relation import Relation


class Coefficients:
    """A relation with the expressions of its coefficients, which together give a flow curve at any points."""

    def __init__(self, data: Data, points: Points, relation: Relation, expressions: Mapping[str, Expression]) -> None:
        self.data = data
        self.points = points
        self.relation = relation
        self.expressions = expressions
        self._free_names = relation.names - set(expressions)
        """A custom relation may use the position, the time and the parameters outright."""
        self.names = names_in(expressions.values()) | self._free_names
        self.curve = Memo(self._checked_curve, self.names)
        """At `points`, with the coefficients' ranges checked. It is collective."""

    def _checked_curve(self, values: Values) -> FlowCurve:
        self.data.at(self.points, self.expressions.values(), values)
        return self.curve_at(self.points, values)

    def curve_at(self, points: Points, values: Values) -> FlowCurve:
        variables = points.variables(values, self.names)
        given = {name: evaluate(expression.tree, variables) for name, expression in self.expressions.items()}
        return FlowCurve(self.relation, {name: variables[name] for name in self._free_names} | given)

    def extreme_curves(self, values: Values) -> list[FlowCurve]:
        """The curve at each of this rank's points where one of the coefficients is least or greatest."""
        given = self.curve(values).values
        if not len(self.points.cells):
            return []
        fields = {name: np.broadcast_to(value, self.points.shape) for name, value in given.items()}
        varying = [fields[name] for name, value in given.items() if np.ndim(value)]
        extremes = {int(pick(field)) for field in varying for pick in (np.argmin, np.argmax)} or {0}
        return [
            FlowCurve(self.relation, {name: float(field.flat[point]) for name, field in fields.items()})
            for point in sorted(extremes)
        ]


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
        return self.kind.of(posed, from_unknowns, stored)

    def stress_at(
        self, points: Points, rate: np.ndarray, values: Values, regularization: Regularization = Regularization()
    ) -> np.ndarray:
        """The law's stress at any points. Where the rate is zero it is taken as zero, also with no regularisation."""
        moves = norm(rate) > 0
        curve = self.coefficients.curve_at(points, values)
        return np.where(moves, self._stress_law(curve, rate, self._own(regularization), 1.0).stress, 0.0)

    def _own(self, regularization: Regularization) -> Regularization:
        return regularization if self.length is None else Regularization(regularization.rate * self.length)


def fluid_material(case: Case, spaces: Spaces, data: Data) -> Material:
    relation = case.fluid.equation
    coefficients = Coefficients(data, spaces.points, relation, case.fluid.coefficients)
    kind: type[Iterate] = RateIterate
    if spaces.continuous_stress:
        kind = MixedIterate if case.method == "three-field" else RateIterate
    elif relation.collinear and _is_activated(case, coefficients):
        kind = StressIterate
    stress_law = stress_from_rate if relation.collinear else TensorStress(spaces, relation)
    field = PointField(spaces.points, len(spaces.basis))
    return Material(kind.stored_name, field, coefficients, kind=kind, stress_law=stress_law)


def _is_activated(case: Case, coefficients: Coefficients) -> bool:
    """Whether the flow curve has a vertical segment and no yield stress. A custom law has to be sampled to tell."""
    if case.fluid.definition.keys:
        return case.fluid.definition.activation_rate is not None
    comm, curves = coefficients.points.domain.comm, coefficients.extreme_curves(coefficients.data.initial)
    has_jump = anywhere(comm, [has_stress_jump(curve) for curve in curves])
    return has_jump and not anywhere(comm, [curve.yield_stress > 0 for curve in curves])
