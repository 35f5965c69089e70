"""One damped Newton step."""

from typing import NamedTuple

import numpy as np

from implicitflow.discretization.material import LocalState, dot
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.solvers.effort import Effort, NotConverged
from implicitflow.solvers.linear import LinearSystem
from implicitflow.timing import timed


class Step(NamedTuple):
    size: float
    """The L2 norm of the full velocity correction."""
    norm: float
    """The L2 norm of the new velocity."""
    damping: float
    mismatch: float
    """The relative distance between the stress in equilibrium and the stress of the law."""
    linear_residual: float


class Newton:
    def __init__(self, problem: Problem, linear: LinearSystem, effort: Effort) -> None:
        self.problem = problem
        self.linear = linear
        self.effort = effort

    def step(self, tolerance: float, *, search: bool = True, drift: float = 0) -> Step:
        """Solve the linearised problem to a relative `tolerance`, and move along its solution."""
        problem = self.problem
        self.effort.newton_iterations += 1
        residual = problem.residual()
        if not np.isfinite(total(problem.comm, np.abs(residual).sum())):
            raise NotConverged("the law gives no finite stress at the current shear rate")
        prescribed = problem.constraints.violation(problem.primal[problem.slices["velocity"]])
        continuity = problem.continuity.residual(problem.primal)
        change = self.linear.solve(problem.jacobian(), -residual, -continuity, prescribed, tolerance, drift)

        with timed("line search"):
            velocity = problem.velocity(change.primal)
            directions = problem.arguments(change.primal)
            predicted = [material.predict(d) for material, d in zip(problem.materials, directions, strict=True)]
            damping, states = (
                self._search(velocity, directions, predicted) if search else (1.0, self._trial(directions, 1))
            )
            for material, state, increment in zip(problem.materials, states, predicted, strict=True):
                material.carried = material.state.response + increment
                material.state = state
            problem.move_to(problem.primal + damping * change.primal, problem.multipliers + change.multipliers)
            size, norm = np.sqrt(total(problem.comm, [problem.mass.square(u) for u in (velocity, problem.velocity())]))
            return Step(size, norm, damping, self.mismatch(), change.residual)

    def mismatch(self) -> float:
        sums = np.zeros(2)
        for material in self.problem.materials:
            gap, response = material.carried - material.state.response, material.state.response
            length = 1.0 if material is self.problem.fluid else self.problem.spaces.length
            sums += length * np.array([material.integral(dot(gap, gap)), material.integral(dot(response, response))])
        gap, size = total(self.problem.comm, sums)
        return float(np.sqrt(gap / size)) if size else float(gap > 0)

    def _trial(self, directions: list[np.ndarray], damping: float) -> list[LocalState]:
        with timed("local laws"):
            return [
                material.solve(material.state.argument + damping * direction, material.state.smoothing)
                for material, direction in zip(self.problem.materials, directions, strict=True)
            ]

    def _search(
        self, velocity: np.ndarray, directions: list[np.ndarray], predicted: list[np.ndarray]
    ) -> tuple[float, list[LocalState]]:
        """Find where the energy's slope along the step nearly vanishes.

        The slope starts at minus the curvature of the linearised problem, and grows by the work of the
        true change in stress. That takes local solves only, and no assembly.
        """
        problem, materials = self.problem, self.problem.materials
        rate = float(problem.equations.rate.value)
        inertia = rate * problem.mass.square(velocity, weighted=True) if rate else 0.0
        viscous = sum(m.integral(dot(p, d)) for m, p, d in zip(materials, predicted, directions, strict=True))
        curvature = total(problem.comm, viscous + inertia)

        low, high = (0.0, -1.0), (1.0, np.inf)
        damping = 1.0
        for _ in range(25):
            states = self._trial(directions, damping)
            work = sum(
                m.integral(dot(s.response - m.state.response, d))
                for m, s, d in zip(materials, states, directions, strict=True)
            )
            work = total(problem.comm, work + damping * inertia)
            slope = work / curvature - 1 if curvature > 0 else 0 * work
            if slope <= OVERSHOOT and (damping == 1 or slope > -0.5):
                return damping, states
            low, high = ((damping, slope), high) if slope < 0 else (low, (damping, slope))
            share = low[1] / (low[1] - high[1]) if np.isfinite(high[1]) else 0
            damping = low[0] + (high[0] - low[0]) * min(max(share, 0.2), 0.8)
        if low[0] == 0:
            raise NotConverged("no step along Newton's direction lowers the energy")
        return low[0], self._trial(directions, low[0])


OVERSHOOT = 0.5
