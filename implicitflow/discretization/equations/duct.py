"""The fall of pressure along an endless duct, which acts on the section like a uniform force G along z.

A given G is a load. With a given flow rate, G is the multiplier of the constraint that the integral of uz is that rate.
"""

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State

MULTIPLIER = "pressure_gradient"
"""The name of G in a state, where the flow rate is given."""


class DuctDrive:
    """In any other geometry it holds nothing, and its gradient is zero."""

    def __init__(self, case: Case, spaces: Spaces) -> None:
        self._spaces = spaces
        self._gradient = case.duct.pressure_gradient if case.duct else None
        self._flow_rate = case.duct.flow_rate if case.duct else None
        self.holds_flow_rate = self._flow_rate is not None
        self.unit_load = np.zeros(0)
        """The integral of v_z for each owned basis function v. Its product with a velocity is the flow rate."""
        if case.duct:
            along = np.array([0.0, 0.0, 1.0])[spaces.kinematics.directions, None, None]
            self.unit_load = scatter_reverse(spaces.velocity, spaces.points.assemble_vector(spaces.velocity, along))

    def flow_rate(self, values: Values) -> float:
        """The given flow rate, or zero if there is none."""
        return 0.0 if self._flow_rate is None else float(self._flow_rate.at(values))

    def given_gradient(self, values: Values) -> float:
        """The given G, or zero if there is none."""
        return 0.0 if self._gradient is None else float(self._gradient.at(values))

    def load(self, values: Values) -> np.ndarray | float:
        """(G, v_z) for a given G."""
        return 0.0 if self._gradient is None else self.given_gradient(values) * self.unit_load

    def gradient(self, state: State) -> float:
        """G, whether given or found. This is collective."""
        if not self.holds_flow_rate:
            return self.given_gradient(state.values)
        return float(self._spaces.domain.comm.bcast(state.fields[MULTIPLIER].sum()))
