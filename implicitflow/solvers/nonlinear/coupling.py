"""The order in which a flow and its scalars are solved for, with nothing to tune."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import HomotopyState, State
from implicitflow.parallel import anywhere
from implicitflow.rheology.flow_curve import UNSCALED
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.cold_start import cold_start
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.coupled import CoupledNewton
from implicitflow.solvers.nonlinear.relaxation import Unsettled, relaxed
from implicitflow.solvers.nonlinear.stages import at_level, raise_inertia
from implicitflow.solvers.progress import NotConverged

type FlowSolve = Callable[[Newton, State, bool], State]
"""The strategies of a flow, with some Newton's method, from a state, loosely or not."""

_OUTRIGHT_STEPS = 12
"""Relaxation takes about as many, so Newton's method outright gets no more."""
_NEARLY_SHARP = 0.01
"""At this share of its own scales, the regularisation changes a flow by a few percent, yet lets its plugs move."""
_BEFORE_GROWTH = 3.0
"""The first step of a relaxation is this much shorter than the time in which buoyancy could overturn the fluid."""
_BEFORE_CONDUCTION = 10.0
"""And this much shorter than the time in which conduction crosses the domain."""


def solve_coupled(newton: CoupledNewton, solve_flow: FlowSolve, state: State, *, loose: bool) -> State:
    problem = newton.problem
    state = problem.admissible(state if any(state.regularization) else replace(state, regularization=UNSCALED))
    state = _in_order(newton, solve_flow, state, loose=loose)
    if problem.transport and not loose and (fault := problem.transport.fault(problem.evaluate(state))):
        raise NotConverged(fault)
    return state


def _in_order(newton: CoupledNewton, solve_flow: FlowSolve, state: State, *, loose: bool) -> State:
    problem = newton.problem
    if not (newton.moves_scalars and problem.flow_inputs - {"p"}):
        # Nothing that moves acts on the flow, so the scalars come after it.
        held = newton.variant(scalars=False)
        state = solve_flow(held, state if state.homotopy.reference else _first_flow(held, state), loose)
        return _scalars_alone(newton, state, loose=loose) if newton.moves_scalars else state
    if state.homotopy.reference:
        return solve_flow(newton, state, loose)

    # The flow takes its scales from what drives it, and heat must first spread into the fluid to drive anything.
    held = newton.variant(scalars=False)
    if problem.case.time:
        start = _first_flow(held, _scalars_alone(newton, state, loose=loose))
        return solve_flow(newton, start, loose) if start.homotopy.reference else start
    if problem.loads.buoyancy:
        with suppress(NotConverged):
            state = newton.variant(flow=False, relaxation=_first_rate(problem, state)).step(state, 0.0)[0]
    start = _first_flow(held, state)
    if not start.homotopy.reference:
        start = _first_flow(held, _scalars_alone(newton, start, loose=loose))
    return _steady(newton, solve_flow, start, loose=loose) if start.homotopy.reference else start


def _steady(newton: CoupledNewton, solve_flow: FlowSolve, start: State, *, loose: bool) -> State:
    """The scalars come in while the law is smooth, and the law is then sharpened. If that fails, they come in last.

    Where a load works against a yield stress, a smooth law is too kind: it lets a gel creep and so break down, or heat
    run away, under a load that the true fluid bears. So there the true flow with the first scalars is found first.
    """
    problem, held = newton.problem, newton.variant(scalars=False)
    has_yield_stress = anywhere(problem.comm, problem.evaluate(start).fluid.posed.curve.yield_stress > 0)
    sharp = solve_flow(held, start, True) if has_yield_stress and not scales.driving(problem, start)[0] else None
    if sharp and scales.is_creeping(problem, sharp):
        if still := _still(newton, solve_flow, sharp, start):
            return solve_flow(newton, still, loose)
    elif sharp and not problem.loads.buoyancy:
        own_scales = HomotopyState(scales.measured(problem, sharp))
        start = held.converge(at_level(replace(sharp, homotopy=own_scales), _NEARLY_SHARP), loose=True)
    try:
        return solve_flow(newton, _with_scalars(newton, raise_inertia(held, start)), loose)
    except Unsettled:
        raise
    except NotConverged as failure:
        newton.listener.detail(f"{failure}; starting again, with the law before the scalars")
        return solve_flow(newton, _with_scalars(newton, sharp or solve_flow(held, start, True)), loose)


def _still(newton: CoupledNewton, solve_flow: FlowSolve, at_rest: State, smooth: State) -> State | None:
    """The fluid at rest with the scalars that it then settles to, unless those set it moving."""
    problem, held = newton.problem, newton.variant(scalars=False)
    try:
        settled = _scalars_alone(newton, at_rest, loose=True).only(problem.scalars.names)
        state = solve_flow(held, _first_flow(held, smooth.with_fields(settled.fields)), True)
    except NotConverged:
        return None
    return state if scales.is_creeping(problem, state) else None


def _with_scalars(newton: CoupledNewton, state: State) -> State:
    """A loose steady solution.

    Newton's method is drawn to the nearest one, however unstable: under buoyancy to the still fluid, and under a given
    load to the state between a gel and its broken flow. There the scalars are relaxed.
    """
    problem, rate = newton.problem, _first_rate(newton.problem, state)
    if problem.loads.buoyancy:
        return relaxed(
            newton, state, max(rate, _BEFORE_GROWTH * scales.buoyant_rate(problem, state)), follows_growth=True
        )
    assert problem.transport is not None
    if problem.transport.is_fed_by_shear and not scales.driving(problem, state)[0]:
        return relaxed(newton, state, rate, follows_growth=True)
    try:
        return newton.converge(state, loose=True, limit=_OUTRIGHT_STEPS, impatient=True)
    except NotConverged as failure:
        newton.listener.detail(f"{failure}; starting again, with relaxation")
        return relaxed(newton, state, rate)


def _scalars_alone(newton: CoupledNewton, state: State, *, loose: bool) -> State:
    alone = newton.variant(flow=False)
    try:
        return alone.converge(state, loose=loose, limit=_OUTRIGHT_STEPS)
    except NotConverged as failure:
        if newton.problem.case.time:
            raise
        newton.listener.detail(f"{failure}; starting again, with relaxation")
        return alone.converge(relaxed(alone, state, _first_rate(newton.problem, state)), loose=loose)


def _first_rate(problem: Problem, state: State) -> float:
    """The inverse of a time in which the flow, and conduction, change the scalars only near the walls."""
    of_flow = max(state.homotopy.reference.rate, scales.driving(problem, state)[0])
    of_sources = _BEFORE_GROWTH * scales.reaction_rate(problem, state)
    return max(of_flow, of_sources, _BEFORE_CONDUCTION * scales.conduction_rate(problem, state)) or 1.0


def _first_flow(held: CoupledNewton, state: State) -> State:
    """A law that uses the pressure has no scales until there is one. The first is that which would bear the loads."""
    problem = held.problem
    if "p" in problem.flow_inputs:
        pressure = state.fields["pressure"]
        if not anywhere(problem.comm, pressure):
            state = state.with_fields({"pressure": pressure + scales.driving(problem, state)[1]})
        state = problem.admissible(state.with_fields({"pressure": cold_start(held, state).fields["pressure"]}))
    return cold_start(held, state)
