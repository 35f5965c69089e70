"""Solve the nonlinear problem with nothing to tune.

From rest the solver first finds the flow's scales, with a law so regularised that it is linear. From there, or from a
nearby solution, it tries a list of strategies in turn. Each starts from the same state, and the first to converge wins.

The percentages beside the constants of this package are Newton steps, counted by `scripts/ablate_solver.py`.
"""

from collections.abc import Sequence
from typing import Protocol

from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear.cold_start import cold_start
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.coupled import CoupledNewton
from implicitflow.solvers.nonlinear.coupling import solve_coupled
from implicitflow.solvers.nonlinear.inlets import InletSolver
from implicitflow.solvers.nonlinear.stages import at_level, finish, raise_inertia, reduce_regularization
from implicitflow.solvers.progress import Listener, NotConverged

_OUTRIGHT_STEPS = 30
"""A solve from a smoother law takes about this many, so Newton's method outright gets no more.
Half this costs 5% more steps, and twice this saves none."""
_SMOOTHER_LEVEL = 0.1
"""Smooth enough for Newton's method from any guess, yet the guess still helps. Half or twice this does as well."""


class Strategy(Protocol):
    __name__: str

    def __call__(self, newton: Newton, state: State, *, loose: bool) -> State: ...


def newton_outright(newton: Newton, state: State, *, loose: bool) -> State:
    """At the final regularisation. This serves nearly every time step and stage of a continuation."""
    return finish(newton, state, loose=loose, limit=_OUTRIGHT_STEPS)


def a_smoother_law(newton: Newton, state: State, *, loose: bool) -> State:
    """For a guess whose plugs are far from the right ones."""
    state = newton.converge(at_level(state, _SMOOTHER_LEVEL), loose=True)
    return reduce_regularization(newton, state, loose=loose)


def the_law_in_stages(newton: Newton, state: State, *, loose: bool) -> State:
    """With no inertia to add, there is no other order to try."""
    return reduce_regularization(newton, state, loose=loose)


def the_inertia_before_the_law(newton: Newton, state: State, *, loose: bool) -> State:
    """This suits most flows: the stages of inertia are cheap while the law is smooth."""
    return reduce_regularization(newton, raise_inertia(newton, state), loose=loose)


def the_law_before_the_inertia(newton: Newton, state: State, *, loose: bool) -> State:
    """This suits flows that convection barely changes, such as a parallel one with a nearly inviscid core."""
    state = reduce_regularization(newton, state, loose=loose)
    return finish(newton, raise_inertia(newton, state), loose=loose)


FROM_A_NEARBY_SOLUTION: Sequence[Strategy] = [newton_outright, a_smoother_law]
FROM_A_SMOOTH_LAW: Sequence[Strategy] = [the_law_in_stages]
FROM_CREEPING_FLOW: Sequence[Strategy] = [the_inertia_before_the_law, the_law_before_the_inertia]


class NonlinearSolver:
    def __init__(self, linear: LinearSystem, listener: Listener) -> None:
        self.problem = linear.problem
        self.linear = linear
        self.statistics = linear.statistics
        self.listener = listener
        self.newton = (CoupledNewton if self.problem.inputs.spaces else Newton)(linear, listener)
        self.inlets = [InletSolver(inlet, listener, NonlinearSolver) for inlet in self.problem.inlets]

    def solve(self, state: State, *, loose: bool = False, hold_scalars: bool = False) -> State:
        """The solution of the equation that `state` poses, with the true law and all the inertia.

        The state's fields are the first guess, and its homotopy says how good they are. Raises `NotConverged`.
        """
        for inlet in self.inlets:
            state = inlet.developed(state)
        if isinstance(self.newton, CoupledNewton):
            return solve_coupled(self.newton.variant(scalars=not hold_scalars), self._solve_with, state, loose=loose)
        return self._solve_with(self.newton, state, loose)

    def _solve_with(self, newton: Newton, state: State, loose: bool) -> State:
        if not state.homotopy.reference:
            state = cold_start(newton, state)
            if not state.homotopy.reference:
                return self._at_rest(state, loose=loose)
        state = self.problem.outlets.marked(state)

        *earlier, last = self._strategies(state)
        for strategy, following in zip(earlier, [*earlier[1:], last], strict=False):
            try:
                return strategy(newton, state, loose=loose)
            except NotConverged as failure:
                self.listener.detail(f"{failure}; starting again, with {following.__name__.replace('_', ' ')}")
        return last(newton, state, loose=loose)

    def _strategies(self, state: State) -> Sequence[Strategy]:
        if state.inertia < 1:
            return FROM_CREEPING_FLOW
        return FROM_A_SMOOTH_LAW if state.homotopy.level else FROM_A_NEARBY_SOLUTION

    def _at_rest(self, state: State, *, loose: bool) -> State:
        """Nothing drives the fluid, but any further unknown of its own system must still be solved for."""
        problem = self.problem
        if problem.is_coupled and not problem.scalars:
            return self.newton.converge(state, loose=loose)
        return problem.admissible(state) if problem.case.mean_pressure else state
