"""`implicitflow check`: everything short of solving."""

from collections.abc import Callable

from implicitflow.case.loading import sweep_points, variant
from implicitflow.case.schema import Case
from implicitflow.diagnostics.evidence import Evidence
from implicitflow.diagnostics.inlets import judge_fluxes, prescribed_fluxes
from implicitflow.discretization.equations.projection import Projection
from implicitflow.discretization.problem import Problem
from implicitflow.driver.setup import finest_cells, first_mesh, plan_for, set_up
from implicitflow.driver.sizing import available_memory, gigabytes
from implicitflow.errors import InputError
from implicitflow.parallel import Comm
from implicitflow.solvers.linear.options import PetscOptions

_MOST_RUNS = 12
_TIMES = 8


def check(case: Case, comm: Comm, say: Callable[[str], None]) -> None:
    """Set up the run, or a spread of a sweep's runs. The forms that this compiles stay in the cache."""
    points = sweep_points(case)
    chosen = sorted({round(index * (len(points) - 1) / (_MOST_RUNS - 1)) for index in range(_MOST_RUNS)})
    try:
        for index in chosen:
            if case.sweep:
                say(f"Run {index + 1} of {len(points)}")
            _check_run(variant(case, points[index]) if case.sweep else case, comm, say)
    except InputError as error:
        raise (case.source.locate(error) if error.key else error) from None
    say(f"{case.source.name} is valid.")


def _check_run(case: Case, comm: Comm, say: Callable[[str], None]) -> None:
    problem, _, plan, _ = set_up(case, first_mesh(case, comm, solving=False), say)
    for warning in judge_fluxes(_check_data(problem), problem):
        say(f"Warning: {warning}.")
    if case.solver.petsc:
        PetscOptions(case.solver.petsc).close()
        say("Note: whether PETSc has a use for each of its options shows only in the first solve.")
    if case.study:
        domain = problem.spaces.domain
        plan = plan_for(case, comm, finest_cells(case, domain.cell_count, domain.dim), domain.dim, need=None)
        say(f"The study's finest level has about {plan.unknowns:,.0f} unknowns.")
    if case.accuracy:
        say("Note: the size and the memory are those of the first mesh, which `accuracy` will refine.")
    available = available_memory(comm)
    say(f"Estimated memory: {gigabytes(plan.memory)} with the {plan.linear} solver, of {gigabytes(available)} here.")
    if plan.memory > available:
        say("Warning: the run would not fit here, so give the job more memory.")


def _check_data(problem: Problem) -> Evidence:
    """The data at the start of a continuation, and at times through the run. Returns the fluxes that they carry."""
    case, initial = problem.case, problem.data.initial
    starts = {name: float(ramp.start) for name, ramp in case.continuation.items()}
    problem.check_data({**initial, **case.scope.with_values(starts)})
    fluxes = prescribed_fluxes(problem, initial)
    if case.time:
        Projection(problem).initial_load()
        for index in range(1, _TIMES + 1):
            later = {**initial, "t": float(case.time.end) * index / _TIMES}
            problem.check_data(later)
            fluxes = fluxes.plus(prescribed_fluxes(problem, later), 1.0)
    return fluxes
