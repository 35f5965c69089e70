import pytest

from implicitflow import Result, SolveError
from implicitflow.solvers.linear.direct import mumps_failure
from implicitflow.solvers.progress import NotConverged
from tests.support import cavity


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
