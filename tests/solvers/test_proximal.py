"""A true yield stress with the iterative solver."""

from dataclasses import replace

import numpy as np
import pytest

from implicitflow.discretization.points import norm
from implicitflow.driver import sizing
from implicitflow.rheology.flow_curve import Regularization
from tests.discretization.support import problem_of
from tests.support import bingham, cavity, channel, difference

ITERATIVE = {"linear": "iterative"}


PLASTIC = cavity(bingham(20), 10)
SLIPPING = {"type": "stick-slip", "threshold": 2, "friction": 5}
CASES = {
    "cavity": PLASTIC,
    "cube": channel(bingham(0.5), drop=6, cells=(3, 3, 3)),
    "custom": cavity({"law": "custom", "relation": "shear_rate = max(shear_stress - 20, 0)^2"}),
    "tensor products": cavity({"law": "custom", "relation": "S = 2*D + 20*D/sqrt(inner(D, D)/2) + 0.02*D^2"}),
    "wall law": channel(bingham(1), drop=5, walls=SLIPPING, cells=(4, 12)),
    "plug on a layer one cell thick": channel(bingham(1), drop=2.25, cells=(12, 17)),
    "unsteady": channel(bingham(1), drop="4*min(t/0.02, 1)", cells=(2, 12)) | {"time": {"end": 0.04, "step": 0.01}},
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.ranks] * (name in ("cavity", "wall law"))) for name in CASES]
)
def test_it_gives_the_direct_solvers_answer(solve, name):
    direct, result = solve(CASES[name]), solve(CASES[name], solver=ITERATIVE)
    summary = result.summary
    assert difference(direct, result) < 1e-5
    assert summary["factorizations"] == 0
    assert summary["newton_iterations"] <= direct.summary["newton_iterations"]
    assert summary["linear_iterations"] < 40 * summary["newton_iterations"]
    assert len(summary["warnings"]) == len(direct.summary["warnings"])


def test_the_flow_rate_of_a_slit_is_buckinghams(solve):
    result = solve(channel(bingham(1)), solver=ITERATIVE)
    assert result.monitors["Q"] == pytest.approx((1 - 1.5 * 0.5 + 0.5 * 0.5**3) / 3, rel=1e-5)


def test_a_fluid_under_its_limit_load_rests(solve):
    assert abs(solve(channel(bingham(1), drop=1.9, cells=(8, 12)), solver=ITERATIVE).monitors["Q"]) < 1e-10


def test_a_tolerance_is_met_or_the_run_says_that_it_is_not(solve, folder, monkeypatch):
    def doubts(result):
        return [warning for warning in result.summary["warnings"] if "iterative solver" in warning]

    exact = solve(PLASTIC, solver={"tolerance": 1e-10})
    assert not doubts(solve(PLASTIC, solver=ITERATIVE))
    assert "stops at an error of 1e-05" in (folder / "run1/run.log").read_text()
    within_reach = solve(PLASTIC, solver=ITERATIVE | {"tolerance": 1e-6})
    assert difference(exact, within_reach) < 1e-6 and not doubts(within_reach)
    assert "not to 1e-10" in doubts(solve(PLASTIC, solver=ITERATIVE | {"tolerance": 1e-10}))[0]

    plan = sizing.plan
    monkeypatch.setattr("implicitflow.driver.setup.plan", lambda *given: replace(plan(*given), linear="iterative"))
    by_both = solve(PLASTIC, solver={"tolerance": 1e-10})
    assert by_both.summary["linear_solver"] == "direct" and not doubts(by_both)
    assert difference(exact, by_both) < 1e-8


def test_binghams_law_in_series_has_its_closed_form():
    problem, fluidity, random = problem_of(PLASTIC), 1e-3, np.random.default_rng(0)
    shape = problem.fluid.field.zeros().shape
    rate, stress = random.normal(size=shape) * np.geomspace(1e-7, 10, shape[1])[:, None], 10 * random.normal(size=shape)
    found = problem.fluid.iterate(rate, stress, problem.data.initial, Regularization(1e-14, 0, fluidity)).law
    total = norm(rate + fluidity * stress)
    own_rate = np.maximum(total - 20 * fluidity, 0) / (1 + fluidity)
    assert 0.2 < np.mean(own_rate > 0) < 0.8
    assert norm(found.rate) == pytest.approx(own_rate, abs=1e-9)
    assert norm(found.stress) == pytest.approx((total - own_rate) / fluidity, rel=1e-8)


@pytest.mark.ranks
@pytest.mark.parametrize(("contrast", "warns"), [(1e6, True), (10, False)])
def test_a_paste_that_is_slower_than_the_error_in_the_fluid_beside_it_gets_a_warning(solve, contrast, warns):
    fluid = {"law": "bingham", "viscosity": f"where(y < 0.5, 1, {contrast})", "yield_stress": "where(y < 0.5, 0, 1)"}
    warnings = solve(channel(fluid, cells=(2, 12)), solver=ITERATIVE).summary["warnings"]
    assert any("has yielded, but flows at under" in warning for warning in warnings) == warns
