"""One damped Newton step."""

import math
from typing import NamedTuple

import numpy as np

from implicitflow.discretization.material import LocalState, dot
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.solvers.effort import Effort, NotConverged
from implicitflow.solvers.linear import LinearSystem
from implicitflow.timing import timed

OVERSHOOT = 0.5
"""How far past zero the energy's slope may rise, as a share of its start."""


class Step(NamedTuple):
    size: float
    """The L2 norm of the full velocity correction."""
    norm: float
    """The L2 norm of the new velocity."""
    damping: float
    mismatch: float
    linear_residual: float


class Newton:
    def __init__(self, problem: Problem, linear: LinearSystem, effort: Effort) -> None:
        self.problem = problem
        self.linear = linear
        self.effort = effort

    def step(self, tolerance: float, *, search: bool = True, reach: float = math.inf) -> Step:
        """Solve the linearised problem to a relative `tolerance`, and move along its solution.

        The velocity changes by no more than `reach` in norm.
        """
        problem, materials = self.problem, self.problem.materials
        self.effort.newton_iterations += 1
        residual = problem.residual()
        if not np.isfinite(total(problem.comm, np.abs(residual).sum())):
            raise NotConverged("the law gives no finite stress at the current shear rate")
        prescribed = problem.constraints.violation(problem.primal[problem.slices["velocity"]])
        continuity = problem.continuity.residual(problem.primal)
        change = self.linear.solve(problem.jacobian(), -residual, -continuity, prescribed, tolerance)

        with timed("line search"):
            velocity, changes = problem.velocity(change.primal), problem.arguments(change.primal)
            square, weighted = problem.mass.squares(velocity)
            size, inertia = math.sqrt(total(problem.comm, square)), float(problem.equations.rate.value) * weighted
            proposals = [material.propose(part) for material, part in zip(materials, changes, strict=True)]
            directions = [direction for direction, _ in proposals]
            curvature = sum(m.integral(dot(*proposal)) for m, proposal in zip(materials, proposals, strict=True))
            line = _Line(problem, directions, inertia, curvature)
            damping, states = line.search(min(1.0, reach / size) if size else 1.0) if search else (1.0, line.at(1.0))
            for material, state in zip(materials, states, strict=True):
                material.accept(state, damping)
            problem.move_to(problem.primal + damping * change.primal, problem.multipliers + change.multipliers)
            return Step(size, problem.mass.norm(problem.velocity()), damping, self.mismatch(), change.residual)

    def mismatch(self) -> float:
        """The relative distance between the stress in equilibrium and the stress of the law.

        It is taken in L2, which sees plugs, and in the energy norm, which sees zones with little viscosity.
        """
        sums = np.zeros((2, 2))
        for material in self.problem.materials:
            state, gap = material.state, material.carried - material.state.response
            squares = dot(gap, gap), dot(state.response, state.response)
            length = 1.0 if material is self.problem.fluid else self.problem.spaces.length
            sums[0] += [length * material.integral(square) for square in squares]
            sums[1] += [material.integral(square / np.maximum(state.ratio, 1e-300)) for square in squares]
        return max(math.sqrt(gap / size) if size else float(gap > 0) for gap, size in total(self.problem.comm, sums))


class _Line:
    """The energy along a Newton step.

    The carried stress balances every other force at the full step. So the energy's slope is the work of
    the law's stress less that of the carried one, which takes local solves only, and no assembly.
    """

    def __init__(self, problem: Problem, directions: list[np.ndarray], inertia: float, curvature: float) -> None:
        self.problem = problem
        self.parts = list(zip(problem.materials, directions, strict=True))
        self.inertia = inertia
        self.curvature = total(problem.comm, curvature + self.inertia)

    def at(self, damping: float) -> list[LocalState]:
        with timed("local laws"):
            return [m.solve(m.state.argument + damping * direction, m.state.smoothing) for m, direction in self.parts]

    def slope(self, damping: float, states: list[LocalState]) -> float:
        """Scaled to be -1 at the start."""
        works = [m.integral(dot(s.response - m.carried, d)) for (m, d), s in zip(self.parts, states, strict=True)]
        work = total(self.problem.comm, sum(works) + (damping - 1) * self.inertia)
        return work / self.curvature if self.curvature > 0 else 0 * work

    def search(self, longest: float) -> tuple[float, list[LocalState]]:
        """The longest step, unless it overshoots; then one near where the slope vanishes."""
        low, high, damping = (0.0, -1.0), (longest, math.inf), longest
        for _ in range(25):
            states = self.at(damping)
            slope = self.slope(damping, states)
            if slope <= OVERSHOOT and (damping == longest or slope > -0.5):
                return damping, states
            low, high = ((damping, slope), high) if slope < 0 else (low, (damping, slope))
            share = low[1] / (low[1] - high[1]) if math.isfinite(high[1]) else 0
            damping = low[0] + (high[0] - low[0]) * min(max(share, 0.2), 0.8)
        states = self.at(low[0])
        if not math.isfinite(self.slope(low[0], states)):
            raise NotConverged("the law gives no finite stress along Newton's direction")
        return low[0], states
