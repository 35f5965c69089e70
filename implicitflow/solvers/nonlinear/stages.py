"""The two homotopies by which Newton's method gets from a linear, creeping flow to the true one."""

import math
from dataclasses import replace

from implicitflow.discretization.state import HomotopyState, Scales, State
from implicitflow.rheology.flow_curve import Regularization
from implicitflow.solvers.nonlinear import proximal, scales
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.newton import mismatch
from implicitflow.solvers.nonlinear.path import Path
from implicitflow.solvers.nonlinear.stopping import LOOSE
from implicitflow.solvers.progress import NotConverged

_REDUCTION = 20.0
"""The factor by which each stage lowers the regularisation. Half this costs 2% more steps, and twice saves 1%."""
_LEAST_REDUCTION = 1.3
"""Each failed stage takes the root of that factor. This allows three retries: with 4.5, 2.1 and 1.45."""
_LAST_STAGE = 1.5
"""No stage is taken within this factor of the final regularisation, as it would solve nearly the same equation."""
_KEEP_WITHIN = 2.0
"""A final regularisation within this factor of the wanted one is kept, and so are the factors of the last solve."""
_OVERRATED = 5.0
"""If the regularisation proves this much larger than the solved flow calls for, the flow is solved again."""

_FREE_REYNOLDS = 10.0
"""Under this the inertia needs no stage of its own. Half or twice this changes the steps by under 1%."""
_EASY_REYNOLDS = 50.0
"""Newton's method reaches this from creeping flow in one stage. Half costs 2% more steps, and twice saves 3%."""
_UNFELT_GROWTH = 10.0
"""The most by which a stage raises the Reynolds number while one Newton step is enough for each."""
_FELT_GROWTH = 2.2
"""The same once it takes more. Without this bound, fast cavities take 6% more steps, in stages that fail."""
_LEAST_GROWTH = 0.01
"""If the Reynolds number cannot be raised even by this share, the steady flow has most likely come to a fold."""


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
    # A looser tolerance must not raise the creep at rest, which would hide a flow just over its limit load.
    return current.at_least(reference, floor * min(1, 1e-8 / share)).regularization(share)


def raise_inertia(newton: Newton, state: State) -> State:
    """Raise the Reynolds number geometrically to its true value, converging each stage loosely."""
    if state.inertia == 1:
        return state
    reynolds = scales.reynolds(newton.problem, state)
    if reynolds < _FREE_REYNOLDS:
        return replace(state, inertia=1.0)
    # Along the path the inertia is exp(span * (position - 1)), so a stride of log(g)/span multiplies it by g.
    # The path starts one stride short of the easy Reynolds number, or where a checkpoint had got to.
    span = math.log(_UNFELT_GROWTH * reynolds / _EASY_REYNOLDS)
    reached = max(0.0, 1 + math.log(state.inertia) / span) if state.inertia else 0.0
    path = Path(
        stride=math.log(_FELT_GROWTH if reached else _UNFELT_GROWTH) / span,
        position=reached,
        shortest=_LEAST_GROWTH / span,
    )

    def stage(position: float) -> int:
        nonlocal state
        inertia = math.exp(span * (position - 1))
        before = newton.linear.statistics.newton_iterations
        newton.listener.detail(f"inertia {inertia:.3g}")
        try:
            state = newton.converge(replace(state, inertia=inertia), loose=True, impatient=True)
        except NotConverged as failure:
            raise NotConverged(f"{failure}, beyond {100 * state.inertia:.3g}% of the inertia") from None
        steps = newton.linear.statistics.newton_iterations - before
        path.stride = min(path.stride, math.log(_FELT_GROWTH if steps > 1 else _UNFELT_GROWTH) / span)
        return steps

    path.follow(stage)
    return state


def reduce_regularization(newton: Newton, state: State, *, loose: bool) -> State:
    """Lower the regularisation in loose stages, and converge at the last.

    A failed stage is retried with less of a fall.
    """
    problem, reduction = newton.problem, _REDUCTION
    while True:
        reference = state.homotopy.reference
        current = scales.measured(problem, state)
        final = final_regularization(newton, reference, current)
        last_level = _LAST_STAGE * final.rate / reference.rate
        if proximal.is_needed(newton, state, final):
            last_level = max(last_level, proximal.LEAST_STAGE * current.rate / reference.rate)
        # Levels at which the flow already fits the law are skipped.
        trial = state
        while trial.homotopy.level > last_level:
            trial = at_level(trial, trial.homotopy.level / reduction)
            if mismatch(problem, problem.evaluate(trial)) > LOOSE:
                break
        try:
            if trial.homotopy.level <= last_level:
                return finish(newton, trial, loose=loose)
            newton.listener.detail(f"regularisation {trial.homotopy.level:.2g}")
            state = newton.converge(trial, loose=True)
        except NotConverged:
            reduction = math.sqrt(reduction)
            if reduction < _LEAST_REDUCTION or state.homotopy.level <= last_level:
                raise
            # The retry starts from a better solution of the last stage that succeeded.
            state = newton.converge(state, loose=True)


def finish(newton: Newton, state: State, *, loose: bool, limit: float = math.inf) -> State:
    """Converge at the final regularisation, and again if the flow's scale turns out much smaller."""
    problem, reference = newton.problem, state.homotopy.reference
    current = scales.measured(problem, state)
    while True:
        wanted = final_regularization(newton, reference, current)
        is_done = False
        if proximal.is_needed(newton, state, wanted) and not (state.homotopy.level and _creeps(newton, state, wanted)):
            state, is_done = _take_proximal_steps(newton, state, wanted, loose=loose, limit=limit)
        if not is_done:
            is_final = state.homotopy.level == 0 and not state.regularization.fluidity
            if is_final and 1 / _KEEP_WITHIN < wanted.rate / state.regularization.rate < _KEEP_WITHIN:
                wanted = state.regularization
            state = replace(state, regularization=wanted, homotopy=HomotopyState(reference, level=0))
            state = newton.converge(state, loose=loose, limit=limit)
        current = scales.measured(problem, state)
        if final_regularization(newton, reference, current).rate > wanted.rate / _OVERRATED:
            return replace(state, homotopy=HomotopyState(reference.at_least(current), level=0))


def _take_proximal_steps(
    newton: Newton, state: State, final: Regularization, *, loose: bool, limit: float
) -> tuple[State, bool]:
    """Their result, and whether it is the answer. If not, Newton's method on the law itself is to go on from there."""
    linear, solve = newton.linear, proximal.ProximalSolve(newton, final)
    state = solve.converge(state, loose=loose, limit=limit)
    if solve.error > solve.allowed and linear.may_factorize:
        linear.change_to_direct()
    is_done = linear.iterative and not _creeps(newton, state, final)
    error, earlier = solve.error * is_done, linear.error_left
    if earlier <= newton.tolerance < error <= solve.allowed:
        newton.listener.say(
            f"With this yield stress the iterative solver stops at an error of {solve.allowed:.1g} in the velocity; "
            "solver.tolerance can ask for less."
        )
    linear.error_left = max(error, earlier) if newton.problem.case.time else error
    return state, is_done


def _creeps(newton: Newton, state: State, final: Regularization) -> bool:
    """Whether a steady flow is at rest but for the regularisation.

    It then has no soft part beside its plugs, and so needs no proximal steps. Its creep shows how it would yield.
    """
    return not newton.problem.case.time and scales.measured(newton.problem, state).rate < scales.CREEP * final.rate
