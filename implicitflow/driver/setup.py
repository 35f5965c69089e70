"""From a case to a problem that is ready to solve."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from implicitflow.case.schema import Case
from implicitflow.discretization.problem import Problem
from implicitflow.driver.sizing import Plan, available_memory, plan, too_large
from implicitflow.driver.warnings import problem_warnings
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import Comm
from implicitflow.results.monitors import Monitors
from implicitflow.results.table_ranges import TableRanges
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


def finest_cells(case: Case, cells: float, dim: int) -> float:
    """The cell count at a study's last level, from that at its first."""
    assert case.study is not None
    return cells * 2.0 ** (dim * (int(case.study.levels) - 1))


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
        TableRanges(problem).check_ahead()
        monitors = Monitors(problem)
    say(
        f"{case.fluid.law} fluid, {case.elements.family} elements, {case.method}, {plans[0].linear} solver: "
        f"{domain.cell_count:,} cells, {problem.size:,} unknowns"
    )
    for name, table in case.scope.tables.items():
        extent = f"{len(table.x):,} rows from {table.x[0]:.6g} to {table.x[-1]:.6g}"
        say(f"Table {name}: {'; '.join([extent, *table.notes])}")
    warnings = problem_warnings(problem)
    for warning in warnings:
        say(f"Warning: {warning}.")
    return SetUp(problem, monitors, plans[0], warnings)
