"""Newton steps on one fixed equation, until the stopping test is met."""

import math
from collections.abc import Callable
from typing import Protocol

from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.collapse import LimitLoadWatch
from implicitflow.solvers.nonlinear.newton import Step, newton_step
from implicitflow.solvers.nonlinear.stopping import StoppingTest
from implicitflow.solvers.progress import Listener, NotConverged

_FORCING = 1e-3
"""The relative residual to which each linear system is solved. The error then falls a thousandfold in the last step.
Half or twice this changes no count of Newton steps."""
_FORCING_IF_LOOSE = 3e-3
"""For the iterative solver in a loose stage: the most that the stopping test still takes for a good solve."""
_PATIENCE = 5
"""So many signs of divergence in a row end a solve. A single one may be a plug that yields."""


class Criterion(Protocol):
    forcing: float
    """The relative residual to which the next linear system is to be solved."""

    def is_met(self, state: State, step: Step) -> bool: ...


class Newton:
    """Newton's method on one problem, with the case's tolerance and limit of steps."""

    def __init__(self, linear: LinearSystem, listener: Listener) -> None:
        self.linear = linear
        self.problem = linear.problem
        self.listener = listener
        self.tolerance = float(self.problem.case.solver.tolerance)
        self._most_steps = int(self.problem.case.solver.max_iterations)
        self._limit_load = LimitLoadWatch(self.problem)
        self.forcing = _FORCING
        self.is_enough: Callable[[State, Step, StoppingTest], bool] | None = None
        """Set while a time step is solved: whether an iterate that misses the tolerance will do for that step."""

    def take_step(self, state: State, tolerance: float, *, search: bool) -> tuple[State, Step]:
        return newton_step(self.linear, state, tolerance, search=search)

    @property
    def is_coupled(self) -> bool:
        """Whether a step changes the law or the loads."""
        return False

    def nonlinearity(self, state: State) -> float:
        """See `StoppingTest`. The convection that a correction of relative size s leaves out is about Re s^2."""
        problem = self.problem
        has_further_fields = sum(unknown.norm is not None for unknown in problem.unknowns.values()) > 1
        is_nonlinear = (problem.case.convection and state.inertia > 0) or problem.case.penalty or has_further_fields
        return 1 + scales.reynolds(problem, state) if is_nonlinear else 0.0

    def step(self, state: State, tolerance: float, *, search: bool = True) -> tuple[State, Step]:
        """One step, with its line in the log."""
        state, step = self.take_step(state, tolerance, search=search)
        self.log(step)
        return state, step

    def log(self, step: Step) -> None:
        counts = self.linear.statistics
        sizes = {name: size / (norm or math.inf) for name, (size, norm) in step.changes.items()}
        relative = f"{sizes.pop('velocity'):.2e}" + "".join(f", of {name} {size:.2e}" for name, size in sizes.items())
        self.listener.detail(
            f"Newton {counts.newton_iterations}: correction {relative}, stress mismatch {step.mismatch:.2e}, "
            f"damping {step.damping:.2g}; "
            f"{counts.factorizations} factorisations, {counts.linear_iterations} linear steps"
        )

    def converge(
        self,
        state: State,
        *,
        loose: bool,
        limit: float = math.inf,
        impatient: bool = False,
        criterion: Criterion | None = None,
    ) -> State:
        """Solve the equation that `state` poses, from its fields, in at most `limit` steps.

        A `loose` solve is only good enough to start the next stage from. An `impatient` one gives up at the first
        sign of divergence. A `criterion` takes the place of the usual test of convergence.
        """
        patience = 1 if impatient else _PATIENCE
        test = StoppingTest(self.tolerance, loose, self.nonlinearity(state), self.noise(state), patience)
        forcing = _FORCING_IF_LOOSE if loose and self.linear.iterative else self.forcing
        most_steps = int(min(limit, self._most_steps))
        with self._limit_load.watching(state, is_coupled=self.is_coupled):
            for _ in range(most_steps):
                self.listener.poll(state)
                before, (state, step) = state, self.step(state, criterion.forcing if criterion else forcing)
                self._limit_load.note(before, state, is_full_step=step.damping == 1)
                is_met = test.is_met(step)  # It also watches for divergence.
                is_met = criterion.is_met(state, step) if criterion else is_met
                if is_met or (self.is_enough and self.is_enough(state, step, test)):
                    self._limit_load.note_solution(is_final=not loose)
                    return state
                self._limit_load.give_up_if_hopeless()
            message = f"Newton's method did not converge in {most_steps} steps (last correction {test.size:.1e})"
            raise NotConverged(message)

    def noise(self, state: State) -> float:
        """The norm of a velocity that cannot be told from rest."""
        return scales.noise(self.problem, state, self.tolerance)
