"""How the flow's equations answer a change in the scalars or the pressure, through the laws and the force."""

from collections.abc import Mapping

import numpy as np

from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.materials.iterates import RateIterate
from implicitflow.discretization.materials.sensitivity import law_slopes, viscosity_slopes
from implicitflow.discretization.problem import Evaluation, Problem


class Feedback:
    """Those blocks of the Jacobian at one state. They are applied and never assembled.

    A change is a ghosted array for some of the inputs, by the name that expressions use.
    """

    def __init__(self, problem: Problem, at: Evaluation) -> None:
        self.problem = problem
        self._ghosted_size = len(at.ghosted["velocity"])
        pairs = zip(problem.materials, at.iterates, strict=True)
        self.slopes = [law_slopes(material, iterate, at.values) for material, iterate in pairs]
        """For each material, the derivative of its law in each input."""
        buoyancy = problem.loads.buoyancy
        self._force_slopes = buoyancy.slopes(at.values) if buoyancy else {}
        # An activated fluid is stabilised by its viscosity at rest, which is none whatever the inputs.
        has_weights = self.slopes[0] and isinstance(at.fluid, RateIterate)
        self._stabilization = list(problem.stabilization(at)) if has_weights else []
        slopes = viscosity_slopes(problem.fluid, at.fluid, at.values) if self._stabilization else {}
        self._viscosity_slopes = {name: slope * at.fluid.viscosity for name, slope in slopes.items()}

    def law_changes(self, change: Mapping[str, np.ndarray]) -> list[np.ndarray | None]:
        """Of each material's law, at a fixed strain rate; None where there is none."""
        spaces, found = self.problem.inputs.spaces, []
        for material, slopes in zip(self.problem.materials, self.slopes, strict=True):
            names = [name for name in slopes if name in change]
            parts = [slopes[name] * material.points.values(spaces[name], change[name]) for name in names]
            found.append(sum(parts[1:], parts[0]) if parts else None)
        return found

    def residual_change(self, change: Mapping[str, np.ndarray]) -> np.ndarray:
        """In the order of the primal vector."""
        problem, spaces = self.problem, self.problem.spaces
        result, velocity = np.zeros(problem.primal_size), np.zeros(self._ghosted_size)
        in_fluid, *on_walls = self.law_changes(change)
        if in_fluid is not None:
            row, sign = problem.formulation.law_row
            if row == "velocity":
                velocity += spaces.stress_work(spaces.points, spaces.tensor(in_fluid))
            else:
                tested = spaces.points.assemble_vector(spaces.stress, in_fluid)
                result[problem.slices[row]] = sign * scatter_reverse(spaces.stress, tested)
            if self._stabilization:
                self._add_stabilization(change, velocity)
        for wall, stress in zip(problem.walls, on_walls, strict=True):
            if stress is not None:
                velocity += wall.points.assemble_vector(spaces.velocity, stress)
        if (buoyancy := problem.loads.buoyancy) and (names := [name for name in self._force_slopes if name in change]):
            points = buoyancy.points
            force = sum(self._force_slopes[n] * points.values(problem.inputs.spaces[n], change[n]) for n in names)
            velocity -= points.assemble_vector(spaces.velocity, force)
        result[problem.slices["velocity"]] = scatter_reverse(spaces.velocity, velocity)
        return result

    def _add_stabilization(self, change: Mapping[str, np.ndarray], ghosted: np.ndarray) -> None:
        points, spaces = self.problem.spaces.points, self.problem.inputs.spaces
        slopes = {name: slope for name, slope in self._viscosity_slopes.items() if name in change}
        viscosity = np.sum(
            [slope * points.values(spaces[name], change[name])[0] for name, slope in slopes.items()], axis=0
        )
        for terms in self._stabilization:
            terms.add_change(viscosity, ghosted)
