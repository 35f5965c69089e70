"""From a case to a problem that is ready to solve."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from implicitflow.case.boundaries import REST
from implicitflow.case.schema import Case
from implicitflow.discretization.problem import Problem
from implicitflow.driver.sizing import Plan, available_memory, plan, too_large
from implicitflow.meshing.build import build_domain
from implicitflow.meshing.domain import Domain, find_group
from implicitflow.parallel import Comm
from implicitflow.results.monitors import Monitors
from implicitflow.rheology.inspection import curve_warnings
from implicitflow.text import fold
from implicitflow.timing import timed


def plan_for(
    case: Case, comm: Comm, cells: float, dim: int, *, need: Literal["set-up", "solve"] | None = "solve"
) -> Plan:
    """Refuses the problem if what is needed of it does not fit in memory."""
    available = available_memory(comm)
    planned = plan(case, cells, dim, comm.size, available)
    if need and (planned.memory if need == "solve" else planned.set_up) > available:
        raise too_large(planned, available)
    return planned


class SetUp(NamedTuple):
    problem: Problem
    monitors: Monitors
    plan: Plan
    warnings: list[str]


def set_up(case: Case, comm: Comm, say: Callable[[str], None], *, solving: bool = True) -> SetUp:
    plans: list[Plan] = []
    with timed("mesh"):
        domain = build_domain(
            case,
            comm,
            lambda cells, dim: plans.append(plan_for(case, comm, cells, dim, need="solve" if solving else "set-up")),
        )
    with timed("set-up"):
        problem = Problem(case, domain)
        monitors = Monitors(problem)
    say(
        f"{case.fluid.law} fluid, {case.elements.family} elements, {case.method}, {plans[0].linear} solver: "
        f"{domain.cell_count:,} cells, {problem.unknowns:,} unknowns"
    )
    warnings = [*law_warnings(problem), *boundary_warnings(case, domain)]
    for warning in warnings:
        say(f"Warning: {warning}.")
    return SetUp(problem, monitors, plans[0], warnings)


def boundary_warnings(case: Case, domain: Domain) -> list[str]:
    names = [place for entry in case.boundaries for place in entry.at if isinstance(place, str) and fold(place) != REST]
    groups = [find_group(domain.boundaries, name, "boundary") for name in names]
    return [
        f"{group.inside} facets of '{group}' lie inside the mesh, where no condition holds"
        for group in groups
        if group.inside
    ]


def law_warnings(problem: Problem) -> list[str]:
    """Inspect the flow curve at t = 0, wherever one of its coefficients is least or greatest."""
    fluid, is_named = problem.fluid, problem.case.fluid.definition.threshold is not None
    found = (
        curve_warnings(fluid.relation, values, check_origin=not is_named) for values in fluid.extreme_coefficients()
    )
    return next(filter(None, problem.comm.allgather(next(filter(None, found), []))), [])
