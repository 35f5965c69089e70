"""The error of a sequence whose limit is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from implicitflow.adaptivity.estimates import Sample, step_error
from implicitflow.adaptivity.goals import Goal
from implicitflow.text import with_error


def goal_after(values, fall=4.0, tolerance=1e-3, magnitude=1.0, dissipations=None, least_error=0.0):
    """The cells double from mesh to mesh in 2D, and the indicator falls by `fall`."""
    goal = Goal(tolerance, noise=1e-8)
    for level, value in enumerate(values):
        dissipation = dissipations[level] if dissipations else 1.0
        goal.add(Sample(2 ** (level / 2), fall**-level, np.array(value, float), dissipation, least_error), magnitude)
    return goal


@given(st.floats(1.2, 4), st.integers(3, 8), st.sampled_from([1, -1]))
def test_an_error_that_falls_steadily_is_covered(fall, meshes, sign):
    errors = 0.1 * (sign / fall) ** np.arange(meshes)
    estimate = goal_after(1 + errors, fall).error
    assert abs(errors[-1]) <= estimate * (1 + 1e-6)
    assert estimate < 20 * abs(errors[-1])


def test_values_that_converge_slower_than_the_indicator_are_covered():
    errors = 0.1 / 1.2 ** np.arange(6)
    assert goal_after(1 + errors, fall=4).error >= errors[-1] * (1 - 1e-6)


def test_two_meshes_that_agree_by_chance_do_not_end_the_run():
    assert not goal_after([1.1, 1.1]).is_met
    assert not goal_after([1.3, 1.1, 1.1]).is_met


def test_meshes_that_all_give_the_same_flow_are_not_believed_against_the_indicators():
    assert goal_after([1, 1, 1], least_error=5e-3).error > 5e-3
    assert goal_after([1, 1 + 1e-6, 1], least_error=5e-3).error == pytest.approx(5e-3)


def test_a_monitor_that_a_balance_holds_is_exact():
    assert goal_after([1, 1, 1], dissipations=[1.1, 1.02, 1], least_error=5e-3).error < 1e-7


def test_a_monitor_that_is_zero_is_judged_against_its_magnitude():
    values = [3e-4, -1e-4, 2e-5, -4e-6]
    assert goal_after(values, magnitude=1).is_met
    assert not goal_after(values, magnitude=1e-3).is_met


def test_a_small_monitor_is_not_taken_for_zero():
    assert not goal_after(1e-4 * np.array([1.5, 0.8, 1.05, 0.99])).is_met


def test_a_vector_is_judged_by_its_norm():
    assert goal_after([[1, 1e-3], [1, -3e-4], [1, 1e-4]]).is_met


@pytest.mark.parametrize("values", [100 + np.arange(7.0), 2.0 ** np.arange(7)], ids=["logarithm", "power"])
def test_growth_without_a_limit_is_never_accepted(values):
    for count in range(1, 8):
        assert not goal_after(values[:count], tolerance=0.1).is_met
    assert "no limit" in goal_after(values).fault


def test_a_flow_that_starts_late_is_not_taken_for_one_without_a_limit():
    assert goal_after([0, 0, 0.01, 0.3, 0.7, 0.92, 0.98, 0.995]).fault is None
    assert goal_after([1e-9, 2e-9, 0.25, 0.27, 0.37, 0.77]).fault is None


def test_a_value_that_wanders_is_given_up():
    assert "does not settle" in goal_after(1 + 0.1 * np.sin(2.0 * np.arange(14))).fault


def test_the_steps_error_is_covered():
    assert 0.01 < step_error(np.array(1.04), np.array(1.01), more_steps=2, order=2) < 0.02


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5.579312, 3.3e-4, "5.5793 ± 0.0004"),
        (-0.0151251, 1.42e-5, "-0.015125 ± 0.000015"),
        (-1e-7, 4e-3, "0.000 ± 0.004"),
        (1234.5, 41, "1230 ± 50"),
        (1.04288e-7, 5e-10, "(1.043 ± 0.005)e-7"),
        (2.5, None, "2.5 ± ?"),
    ],
)
def test_an_error_bar_is_written_with_the_digits_that_it_allows(value, error, text):
    assert with_error(value, error) == text
