"""Laws whose stress is bounded: perfect plasticity, and loads over the limit."""

import math
import re

import pytest

from implicitflow import InputError, Result, SolveError, load_case
from tests.support import channel, grid

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::RuntimeWarning")]
PLASTIC = {"law": "bingham", "viscosity": 0, "yield_stress": 1}
BOUNDED = {
    "Bingham": PLASTIC,
    "Herschel-Bulkley": {"law": "herschel-bulkley", "consistency": 0, "index": 0.5, "yield_stress": 1},
    "Casson": PLASTIC | {"law": "casson"},
    "regularised": PLASTIC | {"regularization": {"papanastasiou": 100}},
    "Carreau": {"law": "carreau", "viscosity": 2, "time_constant": 2, "index": 0},
    "custom": {"law": "custom", "relation": "shear_stress = tanh(shear_rate)"},
}
"""Each tends to a stress of 1, so the limit of `channel` is a drop of 2."""


def test_prandtls_punch(solve):
    punch = {"where": "y == 2 and x <= 1"}
    boundaries = [
        {"at": "left", "type": "symmetry"},
        {"at": "top", "type": "traction", "value": [0, 0]},
        {"at": ["right", "bottom"], "type": "no-slip"},
        {"at": punch, "type": "velocity", "value": [0, -1]},
    ]
    case = {"mesh": grid(8, 4, size=[4, 2]), "fluid": PLASTIC, "convection": False, "boundaries": boundaries}
    result = solve(case, accuracy=3e-2, monitors={"load": {"force": punch}})
    assert result.monitors["load"][1] == pytest.approx(2 + math.pi, rel=2e-2)


@pytest.mark.parametrize("convection", [False, True])
@pytest.mark.parametrize("name", BOUNDED)
def test_a_load_over_the_limit_ends_the_run_soon_and_says_why(solve, folder, name, convection):
    with pytest.raises(SolveError, match="the load is over the limit") as failure:
        solve(channel(BOUNDED[name], drop=3), convection=convection)
    assert 2 / 3 <= float(re.search(r"at most (\S+) of", str(failure.value))[1]) <= 1
    assert Result(folder / "run0").summary["newton_iterations"] <= (50 if convection else 6)


@pytest.mark.parametrize("convection", [False, True])
def test_a_load_under_the_limit_moves_nothing(solve, convection):
    result = solve(channel(PLASTIC, drop=1.5), convection=convection)
    assert abs(result.monitors["Q"]) < 1e-8
    assert not result.summary["warnings"]


def test_a_bounded_stress_carries_a_smaller_load(solve):
    """The flow rate is 2 times the integral of y artanh(1.5 y) over half the gap."""
    exact = 2 * ((0.75**2 - 1) / 2 * math.atanh(0.75) + 0.75 / 2) / 1.5**2
    assert solve(channel(BOUNDED["custom"], drop=1.5)).monitors["Q"] == pytest.approx(exact, rel=1e-4)


def test_in_time_the_excess_of_the_load_accelerates_a_plug(solve):
    """The plug slides on layers of no thickness, so the mesh's error is of the order of a cell."""
    result = solve(channel(PLASTIC, drop=3, cells=(1, 128)), time={"end": 0.5})
    assert result.monitors["Q"] == pytest.approx((3 - 2) * 0.5, rel=2e-2)


def test_a_fluid_needs_a_viscosity_or_a_yield_stress():
    with pytest.raises(InputError, match="unless there is a yield stress"):
        load_case(channel(PLASTIC | {"yield_stress": 0}))
