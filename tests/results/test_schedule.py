"""How many snapshots a run writes, and when."""

import numpy as np
import pytest

from implicitflow import load_case, run
from tests.support import channel, couette, snapshot_times


def driven(drop, **time):
    return channel(drop=drop, cells=(1, 4)) | {"time": time}


@pytest.mark.parametrize(
    ("case", "start"),
    [
        (couette(20, cells=8, end=1, tolerance=1e-3, until="rest"), 0),
        (couette(0, cells=4, end=1000, until="rest"), 0),
        (couette(0, cells=4, end=1000, until={"rate": 1e-4}), 0),
        (driven("4*tanh(t)", end=20, until={"rate": 1e-3}), 0),
        (driven("where(t > 10, 4, 0)", end=100, until={"rate": 1e-3}), 10),
    ],
    ids=["a plug stops", "a decay to rest", "a decay to a rate", "a ramp", "a late start"],
)
def test_a_run_that_stops_early_is_covered(solve, case, start):
    result = solve(case)
    times = snapshot_times(result.folder)
    assert 25 <= len(times) <= 75
    assert np.histogram(times, 5, (start, result.summary["stop_time"]))[0].min() >= 2


@pytest.mark.parametrize("tolerance", [1e-3, 1e-2])
def test_a_loose_tolerance_leaves_a_few_dozen_or_one_for_each_step(solve, tolerance):
    result = solve(driven("4*tanh(t)", end=200, tolerance=tolerance, until={"rate": 1e-3}))
    assert min(len(result.history["time"]), 30) <= len(snapshot_times(result.folder)) <= 60


@pytest.mark.parametrize(
    ("case", "fewest", "most"),
    [
        (couette(0, cells=4, end=1, step=0.01), 51, 51),
        (couette(0, cells=4, end=1, until="rest"), 40, 65),
        (driven("4*sin(t)", end=60, step=0.4, until={"rate": 1e-3}), 40, 110),
    ],
    ids=["no until", "until is not met", "one transient after another"],
)
def test_a_run_that_goes_to_its_end(solve, case, fewest, most):
    times = snapshot_times(solve(case).folder)
    assert fewest <= len(times) <= most
    assert np.diff(times).max() < 0.06 * times[-1]


@pytest.mark.ranks
def test_a_stop_does_not_move_the_snapshots(folder, run_in_parts):
    case = load_case(couette(0, cells=4, end=100, tolerance=1e-3, until={"rate": 1e-3}), {"output.report": False})
    whole = run(case, folder / "whole")
    run_in_parts(case, every=41, stops=2)
    assert snapshot_times(folder / "broken") == pytest.approx(snapshot_times(whole.folder), rel=1e-5)
