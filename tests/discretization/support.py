import numpy as np

from implicitflow import load_case
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import total, world
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import Listener, SolverStatistics


def length(vector):
    """Over all ranks."""
    return np.sqrt(total(world(), vector @ vector))


def problem_of(case):
    case = load_case(case)
    return Problem(case, build_domain(case, world()))


def solved(problem, guess=None):
    """The steady state, and the Newton steps that it took."""
    options, statistics = PetscOptions({}), SolverStatistics()
    try:
        solver = NonlinearSolver(LinearSystem(problem, options, statistics), Listener())
        return solver.solve(guess or problem.rest(problem.data.initial)), statistics.newton_iterations
    finally:
        options.close()
