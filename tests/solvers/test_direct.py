import pytest

from implicitflow import Result, SolveError
from implicitflow.driver import sizing
from implicitflow.solvers.linear import mumps
from implicitflow.solvers.linear.direct import DirectSolver
from implicitflow.solvers.linear.mumps import mumps_failure
from implicitflow.solvers.progress import NotConverged
from tests.support import CARREAU, NO_SLIP, cavity, channel, difference, grid


@pytest.mark.ranks
def test_running_out_of_memory_is_named_and_not_retried(solve, folder):
    """ICNTL(23) is the most megabytes that MUMPS may take."""
    with pytest.raises(SolveError, match="ran out of memory.*coarser mesh") as failure:
        solve(cavity(cells=48), solver={"petsc": {"mat_mumps_icntl_23": 1}})
    assert "finer" not in str(failure.value)
    assert Result(folder / "run0").summary["newton_iterations"] == 1


def test_other_errors_are_not_blamed_on_memory():
    assert isinstance(mumps_failure(-10), NotConverged)
    assert "32-bit" in str(mumps_failure(-51))
    assert "INFOG(1) = -38" in str(mumps_failure(-38))
    assert "memory" not in str(mumps_failure(-38))


PLASTIC = {"law": "bingham", "viscosity": 1, "yield_stress": 20}
CUBE = {
    "mesh": grid(3, 3, 3),
    "fluid": PLASTIC,
    "convection": False,
    "boundaries": [{"at": "top", "type": "velocity", "value": ["16*x*(1 - x)*z*(1 - z)", 0, 0]}, *NO_SLIP],
}


@pytest.fixture
def precisions(monkeypatch):
    """Whether each factorisation was in single precision."""
    found, factorize = [], DirectSolver._factorize
    monkeypatch.setattr(DirectSolver, "_factorize", lambda self: (found.append(self.is_single), factorize(self)))
    return found


@pytest.mark.ranks
@pytest.mark.parametrize("has_single", [True, False])
@pytest.mark.parametrize("case", [CUBE, cavity(PLASTIC, 12)], ids=["cube", "square"])
def test_the_short_cuts_of_large_systems_change_no_answer(solve, monkeypatch, precisions, case, has_single):
    if has_single and not mumps.has_single_precision():
        pytest.skip("this PETSc has MUMPS in double precision alone")
    plain = solve(case)
    assert not any(precisions)
    monkeypatch.setattr(mumps, "_LARGE", {2: 0, 3: 0})
    monkeypatch.setattr(mumps, "has_single_precision", lambda: has_single)
    assert difference(plain, solve(case)) < 1e-9
    assert any(precisions) == has_single


def test_single_precision_gives_way_once_a_plug_floats(solve, monkeypatch, precisions):
    if not mumps.has_single_precision():
        pytest.skip("this PETSc has MUMPS in double precision alone")
    monkeypatch.setattr(mumps, "_LARGE", {2: 0})
    result = solve(channel(PLASTIC | {"yield_stress": 1}))
    assert precisions[0] and not precisions[-1]
    assert result.monitors["Q"] == pytest.approx((1 - 1.5 * 0.5 + 0.5 * 0.5**3) / 3, rel=1e-6)


def test_the_iterative_solver_can_follow_the_direct_one_in_a_run(solve, monkeypatch):
    """They share PETSc's options."""
    monkeypatch.setattr(sizing, "_ITERATIVE_ABOVE", 400)
    case = CUBE | {"mesh": grid(2, 2, 2), "fluid": CARREAU, "monitors": {"energy": {"integral": "dot(u, u)/2"}}}
    summary = solve(case, accuracy=0.2).summary
    assert summary["factorizations"] and summary["linear_solver"] == "iterative"
