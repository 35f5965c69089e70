"""A body force that depends on the scalars."""

import numpy as np

from implicitflow.case.values import Vector
from implicitflow.discretization.data import Values, names_in
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.expressions import Program, derivative


class Buoyancy:
    """The `values` that its methods take are those of `Inputs`, or else hold an exact solution's scalars."""

    def __init__(self, force: Vector, spaces: Spaces, scalars: frozenset[str]) -> None:
        self.spaces = spaces
        self.points = Points.quadrature(spaces.domain, spaces.mass_degree)
        self.names = names_in(force)
        trees = [component.tree for component in force[spaces.kinematics.directions]]
        self._force = Program(*trees)
        self._slopes = {name: Program(*(derivative(t, name) for t in trees)) for name in sorted(self.names & scalars)}

    def load(self, values: Values) -> np.ndarray:
        """(f, v), as a ghosted array."""
        return self.points.assemble_vector(self.spaces.velocity, self._at_points(self._force, values))

    def slopes(self, values: Values) -> dict[str, np.ndarray]:
        """The force's derivative in each scalar, as (component, cell, point)."""
        return {
            name: np.nan_to_num(self._at_points(program, values), posinf=0, neginf=0) * values[name].slope(self.points)
            for name, program in self._slopes.items()
        }

    def _at_points(self, program: Program, values: Values) -> np.ndarray:
        parts = program(self.points.variables(values, program.names))
        return np.array([np.broadcast_to(part, self.points.shape) for part in parts])
