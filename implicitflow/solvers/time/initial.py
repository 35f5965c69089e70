"""The state at t = 0."""

from dataclasses import replace

import numpy as np

from implicitflow.discretization.developed.duct import EndlessDuct
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.equations.projection import Projection
from implicitflow.discretization.points import dot
from implicitflow.discretization.state import HomotopyState, State, history_of
from implicitflow.discretization.transfer import with_law_stress
from implicitflow.parallel import total
from implicitflow.rheology.flow_curve import UNSCALED
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.stages import final_regularization
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver


def initial_state(solver: NonlinearSolver) -> tuple[State, float]:
    """Also returns the norm of the initial acceleration, or 0 if that does not tell how fast the state changes."""
    problem, transport = solver.problem, solver.problem.transport
    start = _projected if problem.case.fluid.has_inertia else _in_balance
    rest = replace(problem.admissible(problem.rest(problem.data.initial)), regularization=UNSCALED)
    state, acceleration = start(solver, transport.started(rest) if transport else rest)
    if transport and transport.starts_from_the_flow:
        state = transport.started(state)
    if "p" in problem.flow_inputs or (transport and transport.starts_from_the_flow and problem.flow_inputs):
        # The first pass had to guess what the law depends on.
        found = {name: state.fields[name] for name in map(problem.inputs.field_name, problem.inputs.spaces)}
        state, acceleration = start(solver, rest.with_fields(found))
    return state, 0.0 if transport else acceleration


def _in_balance(solver: NonlinearSolver, rest: State) -> tuple[State, float]:
    """With no inertia the flow is, from the start, that which its data drive."""
    return solver.solve(rest, hold_scalars=True), 0.0


def _projected(solver: NonlinearSolver, rest: State) -> tuple[State, float]:
    """Start from the nearest velocity that is discretely divergence-free and meets the boundary conditions.

    The pressure is the one that keeps it so.
    """
    problem, linear = solver.problem, solver.linear
    projection = Projection(problem)
    for inlet in solver.inlets:
        rest = inlet.updated(rest, _start_duct)

    def data_at(time: float) -> tuple[np.ndarray, np.ndarray]:
        """The right side of continuity, and the prescribed velocity."""
        later = rest.at_time(time)
        for name in (inlet.names.velocity for inlet in problem.inlets):
            later = later.with_fields({name: rest.fields[name] - time * rest.fields[history_of(name)]})
        return -problem.continuity.residual(np.zeros(problem.primal_size), later.values), problem.violation(later)

    sources, prescribed = data_at(0.0)
    projected = linear.solve(projection.matrix(), projection.initial_load(), sources, prescribed, 1e-12, None)
    state = rest.with_fields({"velocity": problem.split(projected.primal)["velocity"]})
    state = with_law_stress(problem, _with_scales(solver, state))

    # The acceleration solves the same projection, with the rates of change of the data.
    assert problem.case.time is not None
    instant = 1e-8 * float(problem.case.time.end)
    later_sources, later_prescribed = data_at(instant)
    rates = (later_sources - sources) / instant, (later_prescribed - prescribed) / instant
    force = -problem.residual(problem.evaluate(state))
    change = linear.solve(projection.matrix(), force, *rates, 1e-10, None)
    acceleration = problem.split(change.primal)["velocity"]
    pressures = problem.continuity.split(problem.continuity.multipliers(state) + change.multipliers, state.values)
    # With no weight on the velocity itself, the time derivative is minus the history. Forces on walls need it.
    state = state.with_fields(pressures | {history_of("velocity"): -acceleration})
    return state, problem.mass.norm(acceleration)


def _start_duct(duct: EndlessDuct, solver: NonlinearSolver) -> dict[str, np.ndarray]:
    """A developed inlet's duct starts as the flow does. Its history, too, is minus its acceleration."""
    state, _ = initial_state(solver)
    return duct.stored(state) | {duct.names.history: duct.on_section(state.fields[history_of("velocity")])}


def _with_scales(solver: NonlinearSolver, state: State) -> State:
    """An initial flow counts as a solution: the first step starts from it at the final regularisation."""
    problem, spaces = solver.problem, solver.problem.spaces
    strain = spaces.strain(spaces.points, with_ghosts(spaces.velocity, state.fields["velocity"]))
    shear_rate = np.sqrt(total(problem.comm, spaces.points.integral(dot(strain, strain))) / spaces.volume)
    rate = max(float(shear_rate), scales.mean_speed(problem, state) / spaces.length)
    if not rate:
        return state
    reference = scales.of_rate(problem, problem.inputs.of(state), rate)
    regularization = final_regularization(solver.newton, reference, reference)
    return replace(state, regularization=regularization, homotopy=HomotopyState(reference, level=0))
