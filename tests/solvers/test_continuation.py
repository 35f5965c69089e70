import re

import pytest

from implicitflow import Result, SolveError
from implicitflow.solvers.nonlinear.path import Path
from implicitflow.solvers.progress import NotConverged
from tests.support import cavity, couette, difference

FLUID = {"law": "activated", "viscosity": 0.5, "activation_rate": "rate", "regularization": {"papanastasiou": "M"}}
CASE = cavity(FLUID, 4) | {"parameters": {"delta": 1, "rate": "2*delta", "M": 20}}


def stages(result):
    log = (result.folder / "run.log").read_text()
    return [tuple(map(float, found)) for found in re.findall(r"continuation M = (\S+), delta = (\S+): \d", log)]


def test_given_steps_move_together_and_each_stops_at_its_target(solve):
    result = solve(CASE, continuation={"M": {"from": 10, "step": 3}, "delta": {"from": 0, "step": 0.5}})
    assert stages(result) == [(10, 0), (13, 0.5), (16, 1), (19, 1), (20, 1)]
    assert difference(result, solve(CASE)) < 1e-7


def test_adaptive_steps_reach_the_same_answer(solve):
    result = solve(CASE, continuation={"M": {"from": 1}, "delta": {"from": 0}})
    assert (stages(result)[0], stages(result)[-1]) == ((1, 0), (20, 1))
    assert difference(result, solve(CASE)) < 1e-7


def test_continuation_leads_into_the_first_time_step(solve):
    case = couette("Bn", cells=8, end=0.004, step=0.002) | {"parameters": {"Bn": 2}}
    assert difference(solve(case), solve(case, continuation={"Bn": {"from": 0, "step": 0.5}})) < 1e-7


def test_a_failed_stage_is_retried_smaller():
    visited = [0.0]

    def stage(position):
        if position - visited[-1] > 0.1:
            raise NotConverged
        visited.append(position)
        return 3

    Path(stride=0.5, fixed=0.5).follow(stage)
    assert visited[-1] == 1
    assert 0.5 in visited


def test_a_final_failure_says_where_and_reports_no_answer(solve, folder):
    with pytest.raises(SolveError, match=r"at M = .* of the continuation.*Try"):
        solve(
            CASE,
            continuation={"M": {"from": 1}, "delta": {"from": 0}},
            solver={"max_iterations": 1, "tolerance": 1e-13},
        )
    result = Result(folder / "run0")
    assert (result.status, result.monitors) == ("failed", {})
    assert not (result.folder / "fields.xdmf").exists()
    assert (result.folder / "last-good/fields.xdmf").exists()
