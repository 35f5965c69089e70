"""Newton steps on one fixed equation, until the stopping test is met."""

import math
from collections.abc import Callable

from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.collapse import collapse, limit_factor, may_collapse
from implicitflow.solvers.nonlinear.newton import Step, newton_step
from implicitflow.solvers.nonlinear.stopping import StoppingTest
from implicitflow.solvers.progress import Listener, NotConverged

_FORCING = 1e-3
"""The relative residual to which each linear system is solved. The error then falls a thousandfold in the last step.
Half or twice this changes no count of Newton steps."""
_PATIENCE = 5
"""So many signs of divergence in a row end a solve. A single one may be a plug that yields."""
_OVERLOADED_STEPS = 20
"""Over a limit load, so many steps that find it so are spent in search of a flow that inertia holds back."""


class Newton:
    """Newton's method on one problem, with the case's tolerance and limit of steps."""

    def __init__(self, linear: LinearSystem, listener: Listener) -> None:
        self.linear = linear
        self.problem = linear.problem
        self.listener = listener
        self.tolerance = float(self.problem.case.solver.tolerance)
        self._most_steps = int(self.problem.case.solver.max_iterations)
        self._overloaded_steps = 0
        self.is_enough: Callable[[State, Step, StoppingTest], bool] | None = None
        """Set while a time step is solved: whether an iterate that misses the tolerance will do for that step."""

    def step(self, state: State, tolerance: float, *, search: bool = True) -> tuple[State, Step]:
        """One step, with its line in the log."""
        state, step = newton_step(self.linear, state, tolerance, search=search)
        counts, (correction, norm) = self.linear.statistics, step.changes["velocity"]
        relative = correction / norm if norm and math.isfinite(correction) else 0.0
        self.listener.detail(
            f"Newton {counts.newton_iterations}: correction {relative:.2e}, stress mismatch {step.mismatch:.2e}, "
            f"damping {step.damping:.2g}; "
            f"{counts.factorizations} factorisations, {counts.linear_iterations} linear steps"
        )
        return state, step

    def converge(self, state: State, *, loose: bool, limit: float = math.inf, impatient: bool = False) -> State:
        """Solve the equation that `state` poses, from its fields, in at most `limit` steps.

        A `loose` solve is only good enough to start the next stage from. An `impatient` one gives up at the first
        sign of divergence.
        """
        problem = self.problem
        convects = problem.case.convection and state.inertia > 0
        is_nonlinear = convects or problem.case.penalty or problem.is_coupled
        # The convection that a correction of relative size s leaves out is about Re s^2 of the viscous term.
        nonlinearity = 1 + scales.reynolds(problem, state) if is_nonlinear else 0.0
        patience = 1 if impatient else _PATIENCE
        test = StoppingTest(self.tolerance, loose, nonlinearity, self.noise(state), patience)

        most_steps = int(min(limit, self._most_steps))
        # A continuation may move the constraints, and only a full step meets them again.
        is_bounded, is_admissible, factor = may_collapse(problem, state), not problem.case.continuation, math.inf
        try:
            for _ in range(most_steps):
                self.listener.poll(state)
                before, (state, step) = state, self.step(state, _FORCING)
                if is_bounded and is_admissible:
                    factor = min(factor, limit_factor(problem, before, state))
                self._overloaded_steps += factor < 1
                if factor < 1 and not problem.case.convection:
                    raise collapse(factor, convects=False)
                if test.is_met(step) or (self.is_enough and self.is_enough(state, step, test)):
                    self._overloaded_steps *= loose
                    return state
                if factor < 1 and self._overloaded_steps >= _OVERLOADED_STEPS:
                    raise collapse(factor, convects=True)
                is_admissible |= step.damping == 1
            message = f"Newton's method did not converge in {most_steps} steps (last correction {test.size:.1e})"
            raise NotConverged(message)
        except NotConverged:
            if factor < 1:
                raise collapse(factor, convects=True) from None
            raise

    def noise(self, state: State) -> float:
        """The norm of a velocity that cannot be told from rest."""
        return scales.noise(self.problem, state, self.tolerance)
