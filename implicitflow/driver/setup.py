"""From a case to a problem that is ready to solve."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from implicitflow.case.boundaries import Periodic
from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Data
from implicitflow.discretization.problem import Problem
from implicitflow.driver.sizing import Plan, available_memory, compactness, plan, too_large
from implicitflow.driver.warnings import problem_warnings
from implicitflow.meshing.build import split_if_needed, unsplit_domain
from implicitflow.meshing.domain import Domain
from implicitflow.meshing.matching import MatchedSides
from implicitflow.parallel import Comm
from implicitflow.results.monitors import Monitors
from implicitflow.results.observer import FlowObserver
from implicitflow.results.table_ranges import TableRanges
from implicitflow.timing import timed


def plan_for(
    case: Case,
    comm: Comm,
    cells: float,
    dim: int,
    *,
    need: Literal["set-up", "solve"] | None = "solve",
    compactness: float = 1.0,
) -> Plan:
    """Refuses the problem if what is needed of it does not fit in memory."""
    available = available_memory(comm)
    planned = plan(case, cells, dim, comm.size, available, compactness)
    if need and (planned.memory if need == "solve" else planned.set_up) > available:
        raise too_large(planned, available)
    return planned


def most_cells(case: Case, comm: Comm, dim: int) -> float:
    """How many would fit in memory, with room for the coarser mesh that they replace."""
    available, cells = available_memory(comm), 1.0
    while plan(case, 1.05 * cells, dim, comm.size, available).memory < 0.8 * available:
        cells *= 1.05
    return cells


def finest_cells(case: Case, cells: float, dim: int) -> float:
    """The cell count at a study's last level, from that at its first."""
    assert case.study is not None
    return cells * 2.0 ** (dim * (int(case.study.levels) - 1))


class SetUp(NamedTuple):
    problem: Problem
    monitors: Monitors
    plan: Plan
    warnings: list[str]


def first_mesh(case: Case, comm: Comm, *, solving: bool = True) -> Domain:
    """The case's own mesh, before any barycentric split. One that will not fit is refused before it is made."""
    with timed("mesh"):
        return unsplit_domain(case, comm, partial(plan_for, case, comm, need="solve" if solving else "set-up"))


def periodic_sides(case: Case, mesh: Domain) -> list[MatchedSides]:
    """The pairs of sides that must go on matching when the mesh is refined."""
    if not any(isinstance(entry, Periodic) for entry in case.boundaries):
        return []
    return [sides for _, sides in Surfaces(Data(mesh, case.scope), case.boundaries).periodicity.pairs]


def set_up(case: Case, mesh: Domain, say: Callable[[str], None]) -> SetUp:
    planned = plan_for(case, mesh.comm, mesh.cell_count, mesh.dim, need=None, compactness=compactness(mesh))
    with timed("mesh"):
        domain = split_if_needed(case, mesh)
    with timed("set-up"):
        problem = Problem(case, domain)
        if problem.transport:
            problem.transport.observer = FlowObserver(problem)
        TableRanges(problem).check_ahead()
        monitors = Monitors(problem)
    say(
        f"{case.fluid.law} fluid, {case.elements.family} elements, {case.method}, {planned.linear} solver: "
        f"{domain.cell_count:,} cells, {problem.size:,} unknowns"
    )
    for name, table in case.scope.tables.items():
        extent = f"{len(table.x):,} rows from {table.x[0]:.6g} to {table.x[-1]:.6g}"
        say(f"Table {name}: {'; '.join([extent, *table.notes])}")
    warnings = problem_warnings(problem)
    for warning in warnings:
        say(f"Warning: {warning}.")
    return SetUp(problem, monitors, planned, warnings)
