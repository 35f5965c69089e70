"""The state at t = 0."""

import numpy as np

from implicitflow.discretization.material import dot
from implicitflow.discretization.projection import Projection, set_velocity
from implicitflow.parallel import total
from implicitflow.rheology.flow_curve import UNSCALED
from implicitflow.solvers import scales
from implicitflow.solvers.nonlinear import NonlinearSolver, Position


def project_initial_state(solver: NonlinearSolver) -> float:
    """Start from the nearest velocity that is discretely divergence-free and meets the boundary conditions.

    The pressure is the one that keeps it so. Returns the norm of the initial acceleration.
    """
    problem, spaces = solver.problem, solver.problem.spaces
    projection, constraints, zero = Projection(problem), problem.constraints, np.zeros(len(problem.primal))
    values, sources = constraints.values, -problem.continuity.residual(zero)
    primal = solver.linear.solve(
        projection.matrix(), projection.initial_load(), sources, values, 1e-12, is_mass=True
    ).primal

    velocity = problem.velocity(primal)
    strain = spaces.strain(spaces.points, velocity)
    squares = [problem.fluid.integral(dot(strain, strain)), problem.mass.squares(velocity)[0] / spaces.length**2]
    rate = np.sqrt(total(problem.comm, squares).max() / spaces.volume)
    if rate:
        solver.resume(Position(scales.of_rate(problem, rate), level=0))
    set_velocity(problem, primal, solver.final_smoothing(solver.position.reference) if rate else UNSCALED)

    assert problem.case.time is not None
    instant = 1e-8 * float(problem.case.time.end)
    problem.set_data({"t": instant})
    values, sources = constraints.values - values, -problem.continuity.residual(zero) - sources
    problem.set_data({"t": 0.0})
    change = solver.linear.solve(
        projection.matrix(), -problem.residual(), sources / instant, values / instant, 1e-10, is_mass=True
    )
    problem.move_to(problem.primal, change.multipliers)
    acceleration = problem.velocity(change.primal)
    problem.equations.history.x.array[:] = -acceleration
    return problem.mass.norm(acceleration)
