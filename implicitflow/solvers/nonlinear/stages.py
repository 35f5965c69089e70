"""The two homotopies by which Newton's method gets from a linear, creeping flow to the true one."""

import math
from dataclasses import replace

from implicitflow.discretization.state import HomotopyState, Scales, State
from implicitflow.rheology.flow_curve import Regularization
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.newton import mismatch
from implicitflow.solvers.nonlinear.path import Path
from implicitflow.solvers.nonlinear.stopping import LOOSE
from implicitflow.solvers.progress import NotConverged

_REDUCTION = 20.0
"""The factor by which each stage lowers the regularisation."""
_LEAST_REDUCTION = 1.3
"""A stage that fails even with this factor will not be cured by a smaller one."""
_HASTY_STAGE, _HASTY_FINISH = 15, 30
"""The Newton steps allowed where another strategy is left to try: about three times what a sound solve takes."""
_EASY_REYNOLDS = 50.0
"""Newton's method reaches this from creeping flow in one stage."""
_INERTIA_STEPS = 12
"""A stage of inertia that takes more is cheaper to repeat with a shorter stride."""


def at_level(state: State, level: float) -> State:
    """With the regularisation at this share of the reference scales."""
    reference = state.homotopy.reference
    return replace(state, regularization=reference.regularization(level), homotopy=HomotopyState(reference, level))


def final_regularization(newton: Newton, reference: Scales, current: Scales) -> Regularization:
    """So little that it moves the answer by less than the tolerance, yet leaves digits to solve with.

    Below a share of 1e-10 the factorisation loses them. A flow that is far slower than its reference, as a fluid at
    rest is, keeps a floor. An unsteady flow must be seen to come to rest, which is judged against its peak.
    """
    if newton.problem.case.time is None:
        greatest_share, floor = 1e-6, 1e-3
    else:
        greatest_share, floor = 1e-8, 3e-2
    share = min(max(newton.tolerance, 1e-10), greatest_share)
    return current.at_least(reference, floor).regularization(share)


def raise_inertia(newton: Newton, state: State) -> State:
    """Raise the Reynolds number geometrically to its true value, converging each stage loosely."""
    if state.inertia == 1:
        return state
    reynolds = scales.reynolds(newton.problem, state)
    if reynolds < _EASY_REYNOLDS / 5:
        return replace(state, inertia=1.0)
    # The path is the logarithm of the inertia, from a tenth of an easy Reynolds number to the true one.
    span = math.log(10 * reynolds / _EASY_REYNOLDS)
    reached = max(0.0, 1 + math.log(state.inertia) / span) if state.inertia else 0.0
    path = Path(stride=math.log(2 if reached else 10) / span, position=reached, shortest=0.01 / span)

    def stage(position: float) -> int:
        nonlocal state
        inertia, before = math.exp(span * (position - 1)), newton.linear.statistics.newton_iterations
        newton.listener.detail(f"inertia {inertia:.3g}")
        try:
            state = newton.converge(replace(state, inertia=inertia), loose=True, limit=_INERTIA_STEPS, patience=1)
        except NotConverged as failure:
            raise NotConverged(f"{failure}, beyond {100 * state.inertia:.3g}% of the inertia") from None
        steps = newton.linear.statistics.newton_iterations - before
        # Once the inertia is felt, Newton's method no longer reaches much beyond twice the Reynolds number.
        path.stride = min(path.stride, math.log(2.2 if steps > 1 else 10) / span)
        return steps

    path.follow(stage)
    return state


def reduce_regularization(newton: Newton, state: State, *, loose: bool, hasty: bool = False) -> State:
    """Lower the regularisation in loose stages, and converge at the last.

    A failed stage is retried with less of a fall. A `hasty` reduction gives up early instead.
    """
    problem, reduction = newton.problem, _REDUCTION
    while True:
        reference = state.homotopy.reference
        final_level = final_regularization(newton, reference, scales.measured(problem, state)).rate / reference.rate
        last_level = 1.5 * final_level  # No stage is worth taking that close to the final one.
        # Levels at which the flow already fits the law are skipped.
        trial = state
        while trial.homotopy.level > last_level:
            trial = at_level(trial, trial.homotopy.level / reduction)
            if mismatch(problem, problem.evaluate(trial)) > LOOSE:
                break
        try:
            if trial.homotopy.level <= last_level:
                return finish(newton, trial, loose=loose, limit=_HASTY_FINISH if hasty else math.inf)
            newton.listener.detail(f"regularisation {trial.homotopy.level:.2g}")
            state = newton.converge(trial, loose=True, limit=_HASTY_STAGE if hasty else math.inf)
        except NotConverged:
            reduction = math.sqrt(reduction)
            if hasty or reduction < _LEAST_REDUCTION or state.homotopy.level <= last_level:
                raise
            state = newton.converge(state, loose=True)


def finish(newton: Newton, state: State, *, loose: bool, limit: float = math.inf) -> State:
    """Converge at the final regularisation, and again if the flow's scale turns out much smaller."""
    problem, reference = newton.problem, state.homotopy.reference
    current = scales.measured(problem, state)
    while True:
        wanted = final_regularization(newton, reference, current)
        # A small change would only spoil the factors of the last solve.
        if state.homotopy.level or not 0.5 < wanted.rate / state.regularization.rate < 2:
            state = replace(state, regularization=wanted, homotopy=HomotopyState(reference, level=0))
        state = newton.converge(state, loose=loose, limit=limit)
        current = scales.measured(problem, state)
        if final_regularization(newton, reference, current).rate > state.regularization.rate / 5:
            return replace(state, homotopy=HomotopyState(reference.at_least(current), level=0))
