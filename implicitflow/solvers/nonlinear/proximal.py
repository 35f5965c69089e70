"""A true yield stress with the iterative linear solver, which cannot bear the viscosity of a plug.

The regularisation is lowered only so far. From there Newton's method takes the proximal steps of
`materials/proximal.py`, whose viscosity is bounded. They converge to the true law's answer, quickly at first and then
slowly. What is left is a creep of the plugs, which is known at every point, and so the error can be estimated.
"""

import math
from dataclasses import replace

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.discretization.materials.iterates import RateIterate
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import HomotopyState, Scales, State
from implicitflow.parallel import anywhere, total
from implicitflow.rheology.flow_curve import Regularization
from implicitflow.solvers.linear.system import ERROR_PER_RESIDUAL, LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.newton import Step
from implicitflow.solvers.progress import NotConverged

LEAST_STAGE = 1e-2
"""Proximal steps take the place of the stages whose regularisation is under this share of the flow's rate."""
_DEFAULT_ERROR = 1e-5
"""The estimated error at which the steps end if the case gives no tolerance. A further digit may double their cost."""
_USELESS_ERROR = 1e-3
"""An answer that is no better than this is a failure, and not a matter for a warning."""
_FIRST_LEVEL, _LEAST_LEVEL = 5e-5, 1e-7
"""The fluidity, as a share of the flow's own. The Krylov steps begin to grow at about the first."""
_REDUCTION = 3.0
"""The fluidity falls by this factor whenever the creep is most of the error."""
_TRIES_AT_LEAST_LEVEL = 4
"""By then a further step gains only a few percent."""
_LOOSEST_FORCING, _TIGHTEST_FORCING = 1e-2, 1e-5
"""The bounds on the relative residual of the linear solves. No step gains more than a digit, so the first is enough."""
_FORCING_IN_TIME = 3e-3
"""A time step may end sooner by a test of its own, which takes no poorer solve for a good one."""
_SHARPER = 30.0
"""A plug's stress drifts at about the rate of the regularisation, so that must be well under the error allowed."""
_SLOWEST = 1e-3
"""A flow under this share of its reference is as good as at rest, and has no scale of its own."""
_CLEAR_OF_ERROR = 30
"""A speed of so many times the solver's error is known to a few percent."""
_CLEARLY_YIELDED = 1.02
"""In yield stresses. The edge of a plug that rests on a wall is slow too, but its stress is hardly over 1."""
_LARGE_SHARE = 0.03
"""Of the volume. The fluid that is so slow just for being beside a wall takes a small fraction of a percent."""


def is_needed(newton: Newton, state: State, final: Regularization) -> bool:
    """Whether the solver is iterative, and the fluid at rest would be far stiffer than proximal steps make it."""
    problem = newton.problem
    if not (newton.linear.iterative and problem.fluid.kind is RateIterate):
        return False
    flow = _flow_scales(problem, state)
    with np.errstate(all="ignore"):
        at_rest = problem.evaluate(state).fluid.posed.curve.at_rate(np.zeros((1, 1)), final).viscosity
    return anywhere(problem.comm, at_rest * flow.rate > flow.stress / _FIRST_LEVEL)


def allowed_error(case: Case) -> float:
    """Relative to the velocity. `accuracy` sets the tolerance to 1e-6 itself, and needs only a tenth of its own."""
    tolerance, is_given = float(case.solver.tolerance), "tolerance" in case.solver.model_fields_set
    if case.accuracy and (not is_given or (tolerance == 1e-6 and not case.time)):
        return min(_DEFAULT_ERROR, float(case.accuracy.tolerance) / 10)
    return tolerance if is_given else _DEFAULT_ERROR


def warnings(linear: LinearSystem, state: State) -> list[str]:
    """For a run that ends at this state."""
    problem, error = linear.problem, linear.error_left
    if state.regularization.fluidity and not problem.case.time and not error:  # It was solved before a checkpoint.
        error = _creep(problem, state) / problem.mass.norm(state.fields["velocity"])
    if error > (allowed := allowed_error(problem.case)):
        return [
            f"with this yield stress the iterative solver could bring the velocity's error down to about {error:.1g}, "
            f"but not to {allowed:.1g}. If that matters, use `solver: {{linear: direct}}`; if not, raise "
            "solver.tolerance"
        ]
    if error and (share := _share_slower_than(problem, state, _CLEAR_OF_ERROR * error)) > _LARGE_SHARE:
        return [
            f"{share:.0%} of the fluid has yielded, but flows at under {_CLEAR_OF_ERROR * error:.1g} of the mean "
            f"speed. The iterative solver's error is {error:.1g} of that speed, so results from there may be far off. "
            "If they matter, use `solver: {linear: direct}`"
        ]
    return []


class ProximalSolve:
    """One run of proximal steps, towards the answer at the `final` regularisation. It is Newton's `Criterion` too."""

    def __init__(self, newton: Newton, final: Regularization) -> None:
        self.newton = newton
        self.problem = newton.problem
        self.allowed = allowed_error(self.problem.case)
        self.error = 0.0
        """The estimate for the last level that settled, relative to the velocity."""
        self.forcing = self._loosest = _FORCING_IN_TIME if self.problem.case.time else _LOOSEST_FORCING
        self._sharp = Regularization(final.rate / _SHARPER, final.stress / _SHARPER)
        self._floor = scales.velocity_norm(self.problem, 10 * self._sharp.rate)
        """The final regularisation itself moves the velocity by about this much."""
        self._mismatch = 1.0
        self._is_straining = False
        """Whether a linear solve has run out of steps, so that a lower level would be of no use."""

    def converge(self, state: State, *, loose: bool, limit: float) -> State:
        """The `error` may still be over what is `allowed`, if further steps would not help."""
        level, tries = _FIRST_LEVEL, 0
        state = replace(state, homotopy=HomotopyState(state.homotopy.reference, level=0))
        while True:
            flow, settled = _flow_scales(self.problem, state), self.error
            posed = replace(state, regularization=self._sharp._replace(fluidity=level * flow.rate / flow.stress))
            self.newton.listener.detail(f"proximal steps at {level:.2g}")
            self.error = 0.0  # It stays so if a loose solve or a time step is content with less.
            try:
                state = self.newton.converge(posed, loose=loose, limit=limit, criterion=None if loose else self)
            except NotConverged:
                if not 0 < settled < _USELESS_ERROR:
                    raise
                self.error = settled
                return state
            is_lowest = level == _LEAST_LEVEL or self._is_straining
            tries += is_lowest
            if self.error <= self.allowed:
                return state
            if tries == _TRIES_AT_LEAST_LEVEL:
                if self.error > max(_USELESS_ERROR, self.allowed):
                    raise NotConverged("the iterative solver stalled, which `solver: {linear: direct}` avoids")
                return state
            level = level if is_lowest else max(level / _REDUCTION, _LEAST_LEVEL)

    def is_met(self, state: State, step: Step) -> bool:
        """Whether the steps at this level are done: the error is allowed, or more of the same would not lower it."""
        scale = step.changes["velocity"].norm + self._floor / self.allowed
        others = [size / whole for name, (size, whole) in step.changes.items() if name != "velocity" and whole]
        size = max([step.changes["velocity"].correction / scale, *others])
        of_creep = _creep(self.problem, state) / scale
        # The right side is the plugs' mismatch of stress. What a solve leaves of it moves a plug as a whole.
        residual = step.linear_residual / (ERROR_PER_RESIDUAL if self.newton.linear.iterative else 1)
        of_solve, has_run_out = residual * min(self._mismatch, 1), residual > 2 * self.forcing
        error = size + of_creep + of_solve

        self._mismatch = step.mismatch
        self._is_straining |= has_run_out
        wanted = max(self.allowed, size) / 3
        self.forcing = min(max(wanted / (step.mismatch or 1), _TIGHTEST_FORCING), self._loosest)
        is_solved = has_run_out or self.forcing == _TIGHTEST_FORCING or of_solve <= of_creep
        if error <= self.allowed or (is_solved and size <= max(of_creep, of_solve)):
            self.error = error
            return True
        return False


def _flow_scales(problem: Problem, state: State) -> Scales:
    return scales.measured(problem, state).at_least(state.homotopy.reference, _SLOWEST)


def _share_slower_than(problem: Problem, state: State, ratio: float) -> float:
    """Of the volume: where the fluid has yielded, and its speed is under this ratio of the root mean square."""
    at, spaces = problem.evaluate(state), problem.spaces
    speed = norm(spaces.points.values(spaces.velocity, at.ghosted["velocity"]))
    has_yielded = norm(at.fluid.law.stress) > _CLEARLY_YIELDED * at.fluid.posed.curve.yield_stress
    is_slow = speed < ratio * scales.mean_speed(problem, state)
    return float(total(problem.comm, spaces.points.integral(has_yielded & is_slow)) / spaces.volume)


def _creep(problem: Problem, state: State) -> float:
    """The norm of the velocity that is made by the part of the rate which the law does not account for."""
    squares = 0.0
    for material, iterate in zip(problem.materials, problem.evaluate(state).iterates, strict=True):
        gap = iterate.rate - iterate.law.rate
        squares += material.points.integral(dot(gap, gap)) / (material.length or 1.0)
    return scales.velocity_norm(problem, math.sqrt(total(problem.comm, squares) / problem.spaces.volume))
