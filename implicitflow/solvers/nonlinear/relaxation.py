"""Pseudo-transient continuation (Kelley and Keyes, 1998): let the scalars evolve until Newton's method can take over.

Each step is one of Euler's, linearised. Only under buoyancy does the flow take part. The steps grow as fast as that
linearisation allows. So the steady state that is found is, as a rule, the one to which the first guess would evolve.
"""

import math
from dataclasses import replace

from implicitflow.discretization.state import HomotopyState, State
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.coupled import CoupledNewton
from implicitflow.solvers.nonlinear.stages import at_level
from implicitflow.solvers.nonlinear.stopping import LOOSE
from implicitflow.solvers.progress import NotConverged

_REMAINDER, _MOST_REMAINDER = 0.35, 1.5
"""The share of a step that its linearisation may miss: as aimed for, and at most."""
_MOST_GROWTH, _CUT = 10.0, 4.0
"""The factors by which a step may grow, and by which a failed one is cut."""
_OF_E_FOLDING = 0.6
"""A longer step than this share of a disturbance's e-folding time would soon reverse or damp its growth."""
_MOST_STEPS_PER_LIMIT = 3
"""Times `solver.max_iterations`."""
_MOST_FAILURES = 12
"""In a row. By then the step is ten million times shorter, and its length is not to blame."""
_RUNAWAY = 1e5
"""Steps that have had to shrink by this factor are following a blow-up."""
_LINEAR_TOLERANCE = 1e-2
_NEWTON_STEPS = 10
"""Newton's method is given so many to take over."""
_OUTGROWN = 3.0
"""The scales of the regularisation are renewed when the flow is this much faster."""


class Unsettled(NotConverged):
    """The scalars, left to evolve, came to no steady state."""


def relaxed(newton: CoupledNewton, state: State, rate: float, *, follows_growth: bool = False) -> State:
    """A loose solution of the steady equation that `state` poses. The first step has the length 1/`rate`.

    With `follows_growth`, the steps stay short for as long as the flow, or the scalars' change, speeds up.
    """
    problem, failures, last_size, last_growth, least_rate = newton.problem, 0, 0.0, 1.0, math.inf
    last_speeds: dict[str, float] = {}
    obstacle = None
    for _ in range(_MOST_STEPS_PER_LIMIT * int(problem.case.solver.max_iterations)):
        if rate > _RUNAWAY * least_rate:
            break
        newton.listener.poll(state)
        newton.listener.detail(f"relaxing the scalars for a time of {1 / rate:.3g}")
        euler = newton.variant(relaxation=rate)
        try:
            trial, step = euler.step(state, _LINEAR_TOLERANCE)
            if not euler.remainder <= _MOST_REMAINDER:
                raise NotConverged("the scalars change faster than any step can follow")
        except NotConverged:
            failures, rate = failures + 1, rate * _CUT
            if failures > _MOST_FAILURES:
                raise
            continue
        growth = min(_MOST_GROWTH, _REMAINDER / (euler.remainder or 1e-30))
        growth = max(growth, 1 / _CUT) if step.damping > 0.9 else min(growth, max(1.5 * step.damping, 1 / 2))
        before, after = problem.mass.norm(state.fields["velocity"]), step.changes["velocity"].norm
        if follows_growth and after > before > 0:
            # An Euler step multiplies exp(a t) by 1/(1 - a step).
            growth = min(growth, max(1, _OF_E_FOLDING / (1 - before / after)))
        size = max(change.correction / (change.norm or math.inf) for change in step.changes.values())
        speeds = {name: rate * change.correction for name, change in step.changes.items() if name != "velocity"}
        if follows_growth and not problem.loads.buoyancy:
            # Leaving an unstable state, the scalars change ever faster.
            ratio = min((last_speeds[name] / (speeds[name] or math.inf) or 1 for name in last_speeds), default=0)
            growth = min(growth, max(1, _OF_E_FOLDING / (1 - ratio))) if ratio < 1 else growth
        last_speeds, obstacle = speeds, euler.obstacle
        state, failures = _rescaled(newton, trial), 0
        if size < LOOSE and size <= last_size and min(growth, last_growth) > 1.5:
            try:
                return newton.converge(state, loose=True, limit=_NEWTON_STEPS, impatient=True)
            except NotConverged as failure:
                newton.listener.detail(f"{failure}; relaxing the scalars further")
        rate, last_size, last_growth, least_rate = rate / growth, size, growth, min(rate, least_rate)
    if problem.transport:
        obstacle = obstacle or problem.transport.fault(problem.evaluate(state))
    if obstacle:
        raise Unsettled(obstacle)
    raise Unsettled(
        f"{' and '.join(problem.scalars.names)} did not settle, so there may be no steady state, as when heat "
        "runs away or has no way out, or when the flow oscillates"
    )


def _rescaled(newton: CoupledNewton, state: State) -> State:
    """A law that was smooth on the scale of the first flow is all but sharp for a much faster one."""
    reference, level = state.homotopy.reference, state.homotopy.level
    if not (reference and level and newton.moves_flow):
        return state
    current = scales.measured(newton.problem, state)
    if current.rate < _OUTGROWN * reference.rate:
        return state
    return at_level(replace(state, homotopy=HomotopyState(reference.at_least(current))), level)
