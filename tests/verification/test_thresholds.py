"""True thresholds, and laws of the user's own."""

import numpy as np
import pytest

from implicitflow import Coefficient, Law, register_law
from implicitflow.rheology.laws import LAWS
from tests.support import EXACT, cavity, channel, couette, difference, grid, smooth

TRUE_BINGHAM = {"law": "bingham", "viscosity": 1, "yield_stress": 1}
BINGHAM_Q = 1 / 3 * (1 - 1.5 * 0.5 + 0.5 * 0.5**3)
"""In the unit channel, with a wall stress of 2. The plug's edges lie on mesh lines, so the elements hold it."""


def custom(relation):
    return {"law": "custom", "relation": relation}


@pytest.mark.ranks
def test_the_plug_is_rigid_and_yielded_comes_from_the_stress(solve):
    monitors = {
        "Q": {"flow_rate": "right"},
        "share": {"mean": "yielded"},
        "plug": {"max": "where(abs(y - 0.5) < 0.2, shear_rate, 0)"},
        "centre": {"probe": "yielded", "at": [0.5, 0.5]},
    }
    expected = {"Q": BINGHAM_Q, "share": 0.5, "plug": 0, "centre": 0}
    assert solve(channel(TRUE_BINGHAM), monitors=monitors).monitors == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("law", [{"law": "bingham", "viscosity": 1}, {"law": "casson", "viscosity": 1}])
def test_nothing_flows_below_the_critical_stress(solve, law):
    assert abs(solve(channel(law | {"yield_stress": 2.2})).monitors["Q"]) < 1e-9


@pytest.mark.parametrize(("Bn", "psi", "tolerance"), [(2, -0.07807, 1e-3), (20, -0.04041, 5e-3), (200, -0.01513, 1e-2)])
def test_the_creeping_cavity_needs_few_steps(solve, Bn, psi, tolerance):
    """The values are the mesh-converged ones of scripts/cavity_limit.py.

    This mesh misses them by 0.07%, 0.4% and 0.5%. The last is luck: with 48 divisions it is 0.8%.
    """
    case = cavity(TRUE_BINGHAM | {"yield_stress": Bn}, 32, lid=1) | {"monitors": {"psi": {"min": "stream_function"}}}
    result = solve(case, convection=False)
    assert result.summary["newton_iterations"] <= 35
    assert result.monitors["psi"] == pytest.approx(psi, rel=tolerance)


def test_the_smoothing_moves_the_answer_by_less_than_the_tolerance(solve):
    case = cavity(TRUE_BINGHAM | {"yield_stress": 10}) | {"convection": False}
    assert difference(solve(case), solve(case, solver={"tolerance": 1e-10})) < 1e-7


@pytest.mark.parametrize("time", [{}, {"step": 4e-4}], ids=["adaptive", "fixed"])
def test_a_bingham_fluid_stops_in_finite_time(solve, time):
    # 0.015128 is from the finite volumes of scripts/couette_1d.py.
    result = solve(couette(20, regularized=False, cells=48, end=0.2, until="rest", **time), mesh=grid(1, 48))
    assert result.summary["stop_time"] == pytest.approx(0.015128, rel=3e-3)


def test_the_stopping_time_of_a_sliding_plug_is_found_inside_its_step(solve):
    """The wall stress 0.5 on two walls takes 1 from the speed in unit time."""
    walls = {"type": "stick-slip", "threshold": 0.5, "friction": 0}
    case = channel(TRUE_BINGHAM | {"yield_stress": 5}, 0, walls, cells=(1, 2)) | {"initial": [0.73, 0]}
    assert solve(case, time={"end": 2, "step": 0.25, "until": "rest"}).summary["stop_time"] == pytest.approx(
        0.73, rel=2e-4
    )


def test_a_plug_yields_when_the_load_rises(solve):
    case = channel(TRUE_BINGHAM | {"density": 1e-6}, "4*t")
    flow = solve(case, time={"end": 1, "step": 0.2}).history["Q"]
    assert np.abs(flow[:3]).max() < 1e-8
    assert flow[-1] == pytest.approx(BINGHAM_Q, rel=1e-5)


@pytest.mark.parametrize(
    "relation",
    [
        "shear_rate = max(shear_stress - 1, 0)",
        "where(shear_stress > 1, shear_stress - 1, 0) - shear_rate",
        "2*shear_rate = abs(shear_stress - 1) + shear_stress - 1",
        "min(shear_rate, 1 + shear_rate - shear_stress) = 0",
        "shear_stress = 1 + shear_rate",
        "norm(D)*S = (sqrt(2) + 2*norm(D))*D",
        "2*D = max(1 - sqrt(2)/norm(S), 0)*S",
        "2*D = max(1 - sqrt(2)/norm(S - tr(S)/2*I), 0)*(S - tr(S)/2*I)",
    ],
)
def test_every_way_of_writing_bingham_gives_its_flow(solve, relation):
    result = solve(channel(custom(relation)), monitors={"Q": {"flow_rate": "right"}, "share": {"mean": "yielded"}})
    assert result.monitors == pytest.approx({"Q": BINGHAM_Q, "share": 0.5}, rel=1e-6)


@pytest.mark.parametrize("relation", ["shear_stress = max(shear_rate - 1.5, 0)/2", "S = max(1 - 1.5/shear_rate, 0)*D"])
def test_a_custom_activated_fluid(solve, relation):
    assert solve(channel(custom(relation))).monitors["Q"] == pytest.approx(2 / 3 + 1.5 / 4, rel=1e-6)


def test_a_true_activated_cavity_has_no_stress_far_from_its_lid(solve):
    case = cavity({"law": "activated", "viscosity": 0.5, "activation_rate": 2.5}, 12) | {"convection": False}
    monitors = {"stress": {"integral": "where(y < 0.4, yielded + shear_stress, 0)"}, "share": {"mean": "yielded"}}
    result = solve(case, monitors=monitors)
    assert result.summary["newton_iterations"] <= 35
    assert 0.1 < result.monitors["share"] < 0.6
    assert result.monitors["stress"] < 1e-5


@pytest.mark.parametrize(
    ("relation", "Q"),
    [
        ("shear_rate = min(shear_stress, 1) + max(shear_stress - 1.5, 0)", 33 / 128),
        ("shear_stress = where(shear_rate < 1, shear_rate, shear_rate + 0.5)", 33 / 128),
        ("shear_stress = min(shear_rate, 1) + max(shear_rate - 3, 0)", 17 / 24),
        ("shear_rate = where(shear_stress < 1, shear_stress, shear_stress + 2)", 17 / 24),
    ],
)
def test_a_curve_with_a_step_away_from_the_origin(solve, relation, Q):
    assert solve(channel(custom(relation))).monitors["Q"] == pytest.approx(Q, rel=1e-7)


def test_the_level_of_the_pressure_changes_nothing(solve):
    case = channel({"law": "herschel-bulkley", "consistency": 1, "index": 0.4, "yield_stress": 1})
    case["monitors"] |= {"share": {"mean": "yielded"}, "wall": {"mean": "wall_shear_stress", "over": "top"}}
    plain = solve(case).monitors
    for entry in case["boundaries"][:2]:
        entry["value"] += 1e6
    assert solve(case).monitors == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("formulation", ["three-field", "four-field"])
def test_mixed_forms_take_a_true_yield_stress_in_si_units(solve, formulation):
    case = channel({"law": "bingham", "viscosity": 1e3, "yield_stress": 500}, 2000) | {
        "mesh": grid(2, 8, size=[0.01, 0.01])
    }
    assert solve(case, formulation=formulation).monitors["Q"] == pytest.approx(BINGHAM_Q * 0.5e-4, rel=1e-6)


def test_a_law_with_a_limiting_stress(solve):
    exact = -(2 + 2.5 * 2 + 2.5**2 * np.log(1 - 2 / 2.5)) / 8
    assert solve(channel(custom("shear_rate = shear_stress/(2.5 - shear_stress)"))).monitors["Q"] == pytest.approx(
        exact, rel=1e-3
    )


def test_a_law_explicit_in_neither_variable(solve):
    # The flow rate is the integral of the flow curve, found with a scalar root finder.
    fluid = custom("(1 + norm(S)^2)^0.4*S = 2*(1 + norm(D)^2)^(-0.2)*D")
    assert solve(channel(fluid)).monitors["Q"] == pytest.approx(1.1827355, rel=1e-4)


@pytest.mark.ranks
def test_a_reiner_rivlin_fluid_has_its_second_normal_stress(solve):
    case = {"mesh": grid(1, 2, 2), "fluid": custom("S = 2*D + k*D*D"), "parameters": {"k": 0.4}, "boundaries": EXACT}
    result = solve(case, exact={"velocity": ["2*y", 0, 0]}, monitors={"S": {"mean": "S"}})
    np.testing.assert_allclose(result.monitors["S"], [[0.4, 2, 0], [2, 0.4, 0], [0, 0, 0]], atol=1e-7)


def test_a_tensor_law_converges_at_the_elements_order_in_few_steps(solve):
    fluid = custom("S + 0.02*(S*D + D*S) = 2*(1 + norm(D)^2)^(-0.2)*D")
    summary = solve(smooth(8), fluid=fluid, study={"levels": 2}).summary
    assert summary["orders"]["stress"][0] > 1.8
    assert summary["newton_iterations"] <= 7


def test_a_custom_law_may_vary_in_space(solve):
    named = {"law": "bingham", "viscosity": "1 + x", "yield_stress": "y"}
    assert (
        difference(solve(channel(named)), solve(channel(custom("(1 + x)*shear_rate = max(shear_stress - y, 0)"))))
        < 1e-6
    )


def test_a_registered_law_works_like_any_other(solve, monkeypatch):
    monkeypatch.setitem(LAWS, "eyring", None)
    del LAWS["eyring"]
    keys = {"stress": Coefficient("reference stress"), "time": Coefficient("relaxation time", 1)}
    register_law(Law("eyring", "shear_stress = stress*asinh(time*shear_rate)", keys))
    exact = (2 * np.cosh(2) - np.sinh(2)) / 8
    assert solve(channel({"law": "eyring", "stress": 1})).monitors["Q"] == pytest.approx(exact, rel=1e-4)


def test_a_suspect_curve_is_reported_before_the_solve(solve):
    result = solve(channel(custom("shear_stress = shear_rate*(0.01 + 100/(1 + shear_rate^2))")))
    log = (result.folder / "run.log").read_text()
    assert 0 < log.index("not monotone: the stress falls as the shear rate rises from 1 to 100") < log.index("Newton 1")
