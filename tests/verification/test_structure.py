"""What the discretisation keeps exactly."""

import numpy as np
import pytest

from tests.support import ACTIVATED, BINGHAM, CARREAU, NEWTONIAN, NO_SLIP, cavity, channel, couette, difference, grid

pytestmark = pytest.mark.ranks

STIRRED = ["20*sin(pi*x)^2*sin(2*pi*y) + x", "-20*sin(2*pi*x)*sin(pi*y)^2*x"]
FAMILIES = ["taylor-hood", "scott-vogelius", "mini", "p2-p0", "crouzeix-raviart"]


@pytest.mark.parametrize("formulation", ["three-field", "four-field"])
@pytest.mark.parametrize(
    ("fluid", "elements"),
    [(BINGHAM, "taylor-hood"), (ACTIVATED, "scott-vogelius"), (CARREAU, {"family": "taylor-hood", "degree": 4})],
    ids=["explicit in S", "explicit in D", "more points than coefficients"],
)
def test_the_condensed_path_solves_the_mixed_problem(solve, fluid, elements, formulation):
    case = cavity(fluid, 5) | {"elements": elements}
    condensed, mixed = solve(case), solve(case, formulation=formulation)
    assert mixed.summary["unknowns"] > 1.5 * condensed.summary["unknowns"]
    for name in ("velocity", "pressure", "stress"):
        assert difference(condensed, mixed, name) < 1e-7, name


@pytest.mark.parametrize("formulation", ["three-field", "four-field"])
def test_the_formulations_agree_in_time_too(solve, formulation):
    case = couette(2, cells=8, end=0.01, step=0.0025)
    np.testing.assert_allclose(solve(case, formulation=formulation).history["Q"], solve(case).history["Q"], rtol=1e-8)


def test_traceless_stress_changes_nothing_but_the_size(solve):
    case = cavity(BINGHAM, 4) | {"formulation": "three-field"}
    full, traceless = (
        solve(case, elements={"family": "scott-vogelius", "stress": s}) for s in ("discontinuous", "traceless")
    )
    assert traceless.summary["unknowns"] < full.summary["unknowns"]
    assert difference(full, traceless, "stress") < 1e-7


@pytest.mark.parametrize("elements", [*FAMILIES, {"family": "crouzeix-raviart", "stress": "continuous"}], ids=str)
def test_energy_balance_of_an_unforced_euler_step(solve, elements):
    """|u1|^2/2 - |u0|^2/2 + |u1 - u0|^2/2 + dt (S, Du1) = 0, with strong convection."""
    monitors = {"energy": {"integral": "dot(u, u)/2"}, "dissipation": {"integral": "inner(S, D)"}}
    case = {"mesh": grid(4, 4), "fluid": CARREAU, "boundaries": NO_SLIP, "initial": STIRRED, "monitors": monitors}
    case |= {"elements": elements}
    first, second = (solve(case, time={"end": end, "step": 0.01, "scheme": "euler"}) for end in (0.01, 0.02))
    (problem, before), (_, after) = first._solution, second._solution
    jump = problem.mass.norm(after.fields["velocity"] - before.fields["velocity"])
    energy = second.history["energy"]
    assert energy[1] - energy[2] == pytest.approx(jump**2 / 2 + 0.01 * second.monitors["dissipation"], rel=1e-7)


@pytest.mark.parametrize("elements", FAMILIES)
def test_convection_does_no_work_in_a_closed_domain(solve, elements):
    monitors = {"input": {"integral": "-300*y^2*ux + 300*x*y*uy"}, "dissipation": {"integral": "inner(S, D)"}}
    case = {"mesh": grid(4, 4), "fluid": NEWTONIAN | {"viscosity": 0.2}, "boundaries": NO_SLIP, "elements": elements}
    case |= {"force": ["-300*y^2", "300*x*y"], "monitors": monitors}
    result = solve(case)
    assert difference(result, solve(case, convection=False)) > 0.05
    assert result.monitors["dissipation"] == pytest.approx(result.monitors["input"], rel=1e-8)


def test_scott_vogelius_is_divergence_free_and_ignores_a_gradient_force(solve):
    case = cavity(CARREAU, 4) | {"monitors": {"div": {"max": "abs(div_u)"}}}
    gradient = ["3000*x^2*y^2", "2000*x^3*y"]
    exact, pushed = (solve(case, elements="scott-vogelius", force=force) for force in (None, gradient))
    assert pushed.monitors["div"] < 1e-10
    assert difference(exact, pushed) < 1e-8
    assert difference(solve(case), solve(case, force=gradient)) > 1e-2


def test_interpolated_boundary_values_leave_no_divergence(solve):
    flow = {"at": "rest", "type": "velocity", "value": ["exp(2*x)*cos(3*y)*3", "-2*exp(2*x)*sin(3*y)"]}
    case = cavity(cells=2) | {"boundaries": [flow], "elements": "scott-vogelius"}
    assert solve(case, monitors={"div": {"max": "abs(div_u)"}}).monitors["div"] < 1e-10


@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
def test_the_initial_projection_does_not_raise_the_energy(solve, elements):
    monitors = {
        "projected": {"integral": "dot(u, u)"},
        "given": {"integral": "(1 - y)^2 + x^2"},
        "product": {"integral": "(1 - y)*ux + x*uy"},
    }
    case = {"mesh": grid(4, 4), "fluid": NEWTONIAN, "boundaries": NO_SLIP, "initial": ["1 - y", "x"]}
    history = solve(case, elements=elements, time={"end": 0.1, "step": 0.1}, monitors=monitors).history
    assert 0 < history["projected"][0] < history["given"][0]
    assert history["projected"][0] == pytest.approx(history["product"][0], rel=1e-10)


def test_the_penalty_alone_balances_a_force(solve):
    case = channel(drop=0, walls={"type": "velocity", "value": [2, 0]}, cells=(2, 2))
    assert solve(case, force=[16, 0], penalty={"l": 2, "r": 1.5}).monitors["Q"] == pytest.approx(2, abs=1e-7)
