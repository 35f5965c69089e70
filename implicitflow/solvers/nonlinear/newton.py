"""One damped Newton step.

With A the Jacobian of the momentum equation, B the continuity matrix and r, c their residuals, the step solves

    A du + B' dp = -r,    B du = -c,    du = what the boundary conditions still lack,

and then searches along du for a low point of the energy. The law enters A by the tangent of `materials/tangent.py`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from implicitflow.discretization.points import dot
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import total
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear.line_search import Line
from implicitflow.solvers.progress import NotConverged
from implicitflow.timing import timed


class FieldChange(NamedTuple):
    correction: float
    """The norm of the full correction, before any damping."""
    norm: float
    """The norm of the new field."""


class Step(NamedTuple):
    """What the stopping test needs to know of a step."""

    changes: Mapping[str, FieldChange]
    """For each unknown that has a norm."""
    damping: float
    mismatch: float
    """How far the new stress is from the law; see `mismatch`."""
    linear_residual: float


def newton_step(
    linear: LinearSystem, state: State, tolerance: float, *, search: bool = True, at: Evaluation | None = None
) -> tuple[State, Step]:
    """`tolerance` is that of the linear solve. With no `search` the step is taken in full.

    `at` is a linearisation to use in place of the state's own.
    """
    problem = linear.problem
    linear.statistics.newton_iterations += 1

    at = at or problem.evaluate(state)
    residual = finite_residual(problem, at)
    divergence = problem.continuity.residual(problem.primal(state), state.values)
    correction = linear.solve(problem.jacobian(at), -residual, -divergence, problem.violation(state), tolerance, at)

    with timed("line search"):
        change = problem.split(correction.primal)
        line = Line(problem, at, change)
        damping, iterates = line.search() if search else (1.0, line.at(1.0))
        # The pressure is a multiplier, found afresh by each solve, so its change is not damped.
        state = problem.moved(at, damping * correction.primal, correction.multipliers, iterates)

        changes = {}
        for name, unknown in problem.unknowns.items():
            if unknown.norm is not None:
                size = line.length if name == "velocity" else unknown.norm(change[name])
                changes[name] = FieldChange(size, unknown.norm(state.fields[name]))
        return state, Step(changes, damping, mismatch(problem, problem.evaluate(state)), correction.residual)


def finite_residual(problem: Problem, at: Evaluation) -> np.ndarray:
    residual = problem.residual(at)
    if not np.isfinite(total(problem.comm, np.abs(residual).sum())):
        if problem.loads.buoyancy and not np.isfinite(total(problem.comm, np.sum(problem.loads.body(at.state)))):
            raise NotConverged("the force is undefined or infinite at the present values of the scalars")
        raise NotConverged(problem.law_fault(at) or "the law gives no finite stress at the current shear rate")
    return residual


def mismatch(problem: Problem, at: Evaluation) -> float:
    """The relative distance between the stress in equilibrium and the stress of the law; or the same in the rate.

    It is the greater of that in L2, which sees plugs, and that in the energy norm, which sees zones with little
    viscosity.
    """
    in_l2, in_energy = np.zeros(2), np.zeros(2)
    for material, iterate in zip(problem.materials, at.iterates, strict=True):
        dual, of_law, energy_weight = iterate.mismatch()
        gap = dual - of_law
        squares = dot(gap, gap), dot(of_law, of_law)
        thickness = material.length or 1.0  # A wall counts as a layer this thick.
        in_l2 += [thickness * material.points.integral(square) for square in squares]
        in_energy += [material.points.integral(square * energy_weight) for square in squares]
    sums = total(problem.comm, [in_l2, in_energy])
    return max(math.sqrt(gap / size) if size else float(gap > 0) for gap, size in sums)
