"""Each strategy and retry of the nonlinear solver, on a case in which it is the one that succeeds."""

import pytest

from implicitflow.solvers.nonlinear import strategies
from scripts.ablate_solver import SAFEGUARDS, attempt
from scripts.hard_cases import HARD_CASES, random_cavity
from scripts.random_fluids import channel_case, draw, flow_rate
from tests.discretization.support import problem_of

LISTS = ["FROM_A_NEARBY_SOLUTION", "FROM_A_SMOOTH_LAW", "FROM_CREEPING_FLOW"]
CASES = {
    "newton_outright": HARD_CASES["load falls on a Bingham fluid"],
    "a_smoother_law": HARD_CASES["load just passes the yield stress"],
    "the_law_in_stages": HARD_CASES["Bingham cavity, Bn 200"],
    "the_inertia_before_the_law": HARD_CASES["Bingham cavity, Bn 2, Re 2000"],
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


def test_every_strategy_is_tried_here():
    listed = {strategy.__name__ for name in LISTS for strategy in getattr(strategies, name)}
    assert listed == {*CASES, "the_law_before_the_inertia"}


@pytest.mark.parametrize("name", CASES)
def test_each_strategy_has_a_case_that_it_solves_where_those_before_it_fail(winners, name):
    assert attempt(problem_of(CASES[name]), {}).velocity is not None
    assert name in winners


def test_the_law_before_the_inertia_solves_a_fast_flow_with_an_inviscid_core(winners, solve):
    """Rounding decides on which of these the other order fails, so they are tried until it does."""
    fluid, wall_stress, gap = draw(581)
    for density in (2000, 3000, 1400, 1700, 2500, 1020):
        result = solve(channel_case(fluid | {"density": density}, wall_stress, gap), stabilization=False)
        assert result.monitors["Q"] == pytest.approx(flow_rate(fluid, wall_stress, gap), rel=4e-3, abs=0)
        if "the_law_before_the_inertia" in winners:
            break
    assert "starting again, with the law before the inertia" in (result.folder / "run.log").read_text()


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
    problem = problem_of(case | {"stabilization": False})  # With it these need no retry.
    assert attempt(problem, {}).velocity is not None
    assert attempt(problem, SAFEGUARDS[part]).velocity is None
