import pytest

from implicitflow import SolveError, load_case
from implicitflow.driver import sizing
from implicitflow.solvers.nonlinear.convergence import Newton
from tests.support import BINGHAM, CARREAU, ROOT, cavity, channel, couette, difference

pytestmark = pytest.mark.ranks

ITERATIVE = {"linear": "iterative"}
ANNULUS = {
    "mesh": {"file": str(ROOT / "meshes/annulus.msh")},
    "fluid": CARREAU,
    "boundaries": [
        {"at": "inner", "type": "velocity", "value": ["-y", "x"]},
        {"at": "outer", "type": "navier-slip", "friction": 1},
    ],
}
FED = channel(CARREAU, cells=(3, 3, 3))
FED["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": 1}


@pytest.mark.parametrize(
    "case",
    [
        cavity(BINGHAM),
        cavity(CARREAU, 4) | {"elements": "scott-vogelius"},
        couette(2, cells=8, end=0.002, step=0.001),
        FED,
        ANNULUS,
    ],
    ids=["closed", "scott-vogelius", "unsteady", "flow rate in 3D", "curved slip"],
)
def test_it_gives_the_direct_solvers_answer(solve, case):
    result = solve(case, solver=ITERATIVE)
    assert result.summary["factorizations"] == 0
    assert difference(solve(case), result) < 1e-7


def test_krylov_steps_barely_grow_with_the_mesh(solve):
    coarse, fine = (solve(cavity(CARREAU, cells), solver=ITERATIVE).summary for cells in (24, 48))
    per_step = [summary["linear_iterations"] / summary["newton_iterations"] for summary in (coarse, fine)]
    assert per_step[1] < 1.3 * per_step[0] < 40


def test_a_stall_fails_unless_auto_can_factorise(solve, monkeypatch):
    starved = {"petsc": {"ksp_max_it": 1}}
    with pytest.raises(SolveError, match="stalled"):
        solve(FED, solver=ITERATIVE | starved)
    monkeypatch.setattr(sizing, "_ITERATIVE_ABOVE", 0)
    assert sizing.plan(load_case(FED), 162, 3, 1, 1e10).linear == "iterative"
    assert difference(solve(FED), solve(FED, solver=starved)) < 1e-7


def test_a_step_whose_linear_solve_is_poor_cannot_end_newtons_method(solve, monkeypatch):
    """Starved of Krylov steps, each solve leaves a few percent. The stopping test must be told so."""
    residuals, step = [], Newton.step

    def recorded(*args, **options):
        state, taken = step(*args, **options)
        residuals.append(taken.linear_residual)
        return state, taken

    monkeypatch.setattr(Newton, "step", recorded)
    starved = solve(cavity(CARREAU), solver=ITERATIVE | {"petsc": {"ksp_max_it": 7}})
    assert max(residuals) > 0.1
    assert difference(solve(cavity(CARREAU)), starved) < 1e-8
