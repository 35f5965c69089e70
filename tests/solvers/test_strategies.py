"""Each strategy and retry of the nonlinear solver, on a case in which it is the one that succeeds."""

import pytest

from implicitflow.solvers.nonlinear import strategies
from scripts.ablate_solver import SAFEGUARDS, attempt
from scripts.hard_cases import HARD_CASES, random_cavity, random_fluid
from tests.discretization.support import problem_of

LISTS = ["FROM_A_NEARBY_SOLUTION", "FROM_A_SMOOTH_LAW", "FROM_CREEPING_FLOW"]
CASES = {
    "newton_outright": HARD_CASES["load falls on a Bingham fluid"],
    "a_smoother_law": HARD_CASES["load just passes the yield stress"],
    "the_law_in_stages": HARD_CASES["Bingham cavity, Bn 200"],
    "the_inertia_before_the_law": HARD_CASES["Bingham cavity, Bn 2, Re 2000"],
    "the_law_before_the_inertia": random_fluid(581),
}


@pytest.fixture
def winners(monkeypatch):
    """The name of the strategy that ended each solve."""
    names = []

    def watched(strategy):
        def run(*arguments, **options):
            state = strategy(*arguments, **options)
            names.append(strategy.__name__)
            return state

        run.__name__ = strategy.__name__
        return run

    for name in LISTS:
        monkeypatch.setattr(strategies, name, [watched(strategy) for strategy in getattr(strategies, name)])
    return names


@pytest.mark.parametrize("name", [strategy.__name__ for name in LISTS for strategy in getattr(strategies, name)])
def test_each_strategy_has_a_case_that_it_solves_where_those_before_it_fail(winners, name):
    assert attempt(problem_of(CASES[name]), {}).velocity is not None
    assert name in winners


def test_a_smoother_law_gives_the_flow_that_just_passes_the_yield_stress(solve):
    """Buckingham's flow rate in a slit, for a plug that fills this share of the gap."""
    result = solve(CASES["a_smoother_law"])
    assert "starting again, with a smoother law" in (result.folder / "run.log").read_text()
    plug = 2 / 2.1
    assert result.monitors["Q"] == pytest.approx(2.1 / 12 * (1 - 1.5 * plug + 0.5 * plug**3), rel=0.03)


@pytest.mark.parametrize(
    ("part", "case"),
    [
        ("retrying a stage of the regularisation", random_cavity(103)),
        ("retrying a stage of the inertia", random_cavity(46)),
    ],
)
def test_a_retry_solves_what_fails_without_it(part, case):
    problem = problem_of(case)
    assert attempt(problem, {}).velocity is not None
    assert attempt(problem, SAFEGUARDS[part]).velocity is None
