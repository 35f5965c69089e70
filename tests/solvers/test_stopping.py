"""The stopping test of Newton's method, on made-up steps."""

import math

import pytest

from implicitflow.solvers.nonlinear.newton import FieldChange, Step
from implicitflow.solvers.nonlinear.stopping import StoppingTest
from implicitflow.solvers.progress import NotConverged


def step(correction, *, mismatch=1e-6, damping=1.0, residual=0.0, norm=1.0, **others):
    changes = {"velocity": FieldChange(correction, norm)} | {
        name: FieldChange(size, 1.0) for name, size in others.items()
    }
    return Step(changes, damping, mismatch, residual)


def verdicts(test, *steps):
    return [test.is_met(one) for one in steps]


def test_a_correction_under_the_tolerance_ends_it():
    assert StoppingTest(1e-8).is_met(step(0.9e-8))
    assert not StoppingTest(1e-8).is_met(step(1.1e-8))


def test_quadratic_convergence_ends_a_step_before_the_correction_is_small():
    assert verdicts(StoppingTest(1e-8), step(1e-1), step(1e-3), step(1e-6)) == [False, False, True]


@pytest.mark.parametrize("contraction", [0.1, 0.5])
def test_in_linear_convergence_the_error_left_is_under_the_tolerance(contraction):
    test, error = StoppingTest(1e-8), 1.0
    while not test.is_met(step(error * (1 - contraction))):
        error *= contraction
    assert 1e-8 * contraction**2 < error * contraction <= 1e-8


def test_a_linear_problem_needs_one_step_but_a_nonlinear_one_more():
    exact = step(1.0, mismatch=0)
    assert StoppingTest(1e-8).is_met(exact)
    assert not StoppingTest(1e-8, nonlinearity=1).is_met(exact)
    assert not StoppingTest(1e-8).is_met(step(1.0, mismatch=0, residual=1e-6))


def test_a_plug_that_barely_moves_has_not_converged_while_its_stress_misses_the_law():
    assert not StoppingTest(1e-8).is_met(step(1e-12, mismatch=1e-3))


@pytest.mark.parametrize("flaw", [{"damping": 0.5}, {"residual": 0.2}], ids=["damped", "poorly solved"])
def test_a_flawed_step_counts_only_far_under_the_tolerance(flaw):
    assert not StoppingTest(1e-8).is_met(step(5e-9, **flaw))
    assert StoppingTest(1e-8).is_met(step(5e-12, **flaw))


def test_noise_in_a_fluid_at_rest_is_no_error():
    at_rest = step(1e-20, norm=1e-20)
    assert StoppingTest(1e-8, noise=1e-18).is_met(at_rest)
    assert not StoppingTest(1e-8).is_met(at_rest)


def test_every_field_must_converge():
    assert not StoppingTest(1e-8, nonlinearity=1).is_met(step(1e-12, temperature=1e-3))
    assert StoppingTest(1e-8, nonlinearity=1).is_met(step(1e-12, temperature=1e-9))


def test_a_loose_stage_looks_at_the_velocity_only_if_there_is_convection():
    large = step(0.5, mismatch=0.05)
    assert StoppingTest(1e-8, loose=True).is_met(large)
    assert not StoppingTest(1e-8, loose=True, nonlinearity=10).is_met(large)
    assert not StoppingTest(1e-8, loose=True).is_met(step(1e-3, mismatch=0.2))


def test_large_steps_that_do_not_shrink_mean_divergence():
    wild = [step(size, mismatch=0.1) for size in (1, 2, 3)]
    assert verdicts(StoppingTest(1e-8, patience=2), *wild) == [False] * 3
    with pytest.raises(NotConverged, match="diverged"):
        verdicts(StoppingTest(1e-8, nonlinearity=1, patience=2), *wild)
    shrinking = [step(size, mismatch=0.1) for size in (4, 2, 1, 0.5)]
    assert verdicts(StoppingTest(1e-8, nonlinearity=1, patience=1), *shrinking) == [False] * 4


@pytest.mark.parametrize(
    "broken", [step(math.nan), step(math.inf), step(1e-9, mismatch=math.nan), step(1e-9, temperature=math.nan)]
)
def test_a_value_that_is_not_finite_fails_at_once(broken):
    with pytest.raises(NotConverged, match="not finite"):
        StoppingTest(1e-8).is_met(broken)
