"""Newton steps on one fixed equation, until the stopping test is met."""

import math

from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.newton import Step, newton_step
from implicitflow.solvers.nonlinear.stopping import StoppingTest
from implicitflow.solvers.progress import Listener, NotConverged

_FORCING = 1e-3
"""The relative residual to which each linear system is solved. The error then falls a thousandfold in the last step."""
_TRUST = 3.0
"""The line search does not see the convection. With it, a step may change the velocity by this many times its norm."""


class Newton:
    def __init__(self, linear: LinearSystem, listener: Listener) -> None:
        self.linear = linear
        self.problem = linear.problem
        self.listener = listener
        self.tolerance = float(self.problem.case.solver.tolerance)
        self._most_steps = int(self.problem.case.solver.max_iterations)

    def step(
        self, state: State, tolerance: float, *, search: bool = True, reach: float = math.inf
    ) -> tuple[State, Step]:
        """One step, with its line in the log."""
        state, step = newton_step(self.linear, state, tolerance, search=search, reach=reach)
        counts, (correction, norm) = self.linear.statistics, step.changes["velocity"]
        relative = correction / norm if norm and math.isfinite(correction) else 0.0
        self.listener.detail(
            f"Newton {counts.newton_iterations}: correction {relative:.2e}, stress mismatch {step.mismatch:.2e}, "
            f"damping {step.damping:.2g}; "
            f"{counts.factorizations} factorisations, {counts.linear_iterations} linear steps"
        )
        return state, step

    def converge(self, state: State, *, loose: bool, limit: float = math.inf, patience: int = 5) -> State:
        """Solve the equation that `state` poses, from its fields, in at most `limit` steps."""
        problem = self.problem
        convects = problem.case.convection and state.inertia > 0
        is_nonlinear = convects or problem.case.penalty or problem.is_coupled
        nonlinearity = 1 + scales.reynolds(problem, state) if is_nonlinear else 0.0
        test = StoppingTest(self.tolerance, loose, nonlinearity, self.noise(state), patience)

        typical_norm = scales.velocity_norm(problem, state.homotopy.reference.rate)
        norm = problem.mass.norm(state.fields["velocity"]) if convects else math.inf
        most_steps = int(min(limit, self._most_steps))
        for _ in range(most_steps):
            self.listener.poll(state)
            reach = _TRUST * max(norm, typical_norm) if convects and typical_norm else math.inf
            state, step = self.step(state, _FORCING, reach=reach)
            if test.is_met(step):
                return state
            norm = step.changes["velocity"].norm
        raise NotConverged(f"Newton's method did not converge in {most_steps} steps (last correction {test.size:.1e})")

    def noise(self, state: State) -> float:
        """The norm of a velocity that cannot be told from rest."""
        return scales.noise(self.problem, state, self.tolerance)
