"""Each element and each time scheme converges at its order."""

import numpy as np
import pytest

from tests.support import CARREAU, EXACT, NEWTONIAN, channel, grid, smooth


@pytest.mark.parametrize(
    ("elements", "order"),
    [
        ("taylor-hood", 2),
        ({"family": "taylor-hood", "degree": 3}, 3),
        ({"family": "taylor-hood", "degree": 4}, 4),
        ("scott-vogelius", 2),
        ({"family": "scott-vogelius", "degree": 3, "stress": "traceless"}, 3),
        ("mini", 1),
        ("p2-p0", 1),
        ("crouzeix-raviart", 2),
        ({"family": "crouzeix-raviart", "stress": "continuous"}, 2),
    ],
    ids=str,
)
def test_orders_in_space(solve, elements, order):
    orders = solve(smooth(10), elements=elements, study={"levels": 2}).summary["orders"]
    for name in ("velocity_w1r", "stress", "pressure"):
        assert orders[name][0] > order - 0.25, name


@pytest.mark.parametrize(("elements", "order"), [("taylor-hood", 2), ("mini", 1), ("crouzeix-raviart", 2)])
def test_orders_in_3d(solve, elements, order):
    exact = {"velocity": ["sin(y + z)", "cos(x - z)", "exp(x*y)"], "pressure": "x*y*z"}
    case = {"mesh": grid(2, 2, 2), "fluid": CARREAU, "exact": exact, "boundaries": EXACT, "convection": False}
    orders = solve(case, elements=elements, study={"levels": 2}).summary["orders"]
    assert orders["velocity_w1r"][0] > order - 0.25


@pytest.mark.ranks
def test_scott_vogelius_holds_a_cubic_flow_in_3d(solve):
    exact = {"velocity": ["y^3", "z^3", "x^3"], "pressure": "x*y"}
    case = {"mesh": grid(1, 2, 2), "fluid": NEWTONIAN, "exact": exact, "boundaries": EXACT, "convection": False}
    result = solve(case, elements="scott-vogelius", monitors={"div": {"max": "abs(div_u)"}})
    assert max(result.summary["errors"].values()) < 1e-9
    assert result.monitors["div"] < 1e-10


@pytest.mark.parametrize("force", ["endpoint", "average"])
@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_orders_in_time(solve, scheme, order, force):
    """The elements hold the solution, so all of the error is the scheme's."""
    exact = {"velocity": ["sin(2*t + 1)*y^2", "cos(3*t)*x^2"], "pressure": "x*exp(t)"}
    case = {"mesh": grid(2, 2), "fluid": NEWTONIAN | {"viscosity": 0.1}, "exact": exact, "boundaries": EXACT}
    steps = [{"end": 1, "step": step, "scheme": scheme, "force": force} for step in (1 / 32, 1 / 64)]
    coarse, fine = (solve(case, time=time).summary["errors"]["natural"] for time in steps)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_an_averaged_force_gives_the_exact_impulse(solve):
    case = channel(drop=0, walls={"type": "slip"}, cells=(2, 2)) | {"force": ["5*t^4", 0]}
    time = {"end": 1, "step": 0.5, "scheme": "euler"}
    assert solve(case, time=time | {"force": "average"}).monitors["Q"] == pytest.approx(1, abs=1e-9)
    assert solve(case, time=time).monitors["Q"] == pytest.approx(2.5 * (1 + 0.5**4), abs=1e-9)
