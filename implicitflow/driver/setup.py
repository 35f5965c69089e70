"""From a case to a problem that is ready to solve."""

from collections.abc import Callable

from implicitflow.case.schema import Case
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import Comm
from implicitflow.results.monitors import Monitors
from implicitflow.timing import timed


def set_up(case: Case, comm: Comm, say: Callable[[str], None]) -> tuple[Problem, Monitors, str]:
    """The problem, its monitors, and the kind of linear solver to use."""
    with timed("mesh"):
        domain = build_domain(case, comm)
    with timed("set-up"):
        problem = Problem(case, domain)
        monitors = Monitors(problem)
    ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
    say(
        f"{case.fluid.law} fluid, {case.elements.family} elements, {case.method}: "
        f"{domain.cell_count:,} cells, {problem.unknowns:,} unknowns, {ranks}"
    )
    return problem, monitors, "direct"
