"""The finite-volume program from which the values for the cessation of Couette flow come."""

import numpy as np
import pytest

from scripts.couette_1d import SHARPNESS, VISCOSITY, Bingham, flow_rate, stopping_time


def test_a_newtonian_flow_converges_to_its_fourier_series_at_second_order():
    waves = np.pi * np.arange(1, 100, 2)
    exact = np.sum(4 / waves**2 * np.exp(-VISCOSITY * waves**2 * 0.05))
    coarse, fine = (flow_rate(0, 0.05, cells) - exact for cells in (50, 100))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_the_rate_inverts_papanastasious_law():
    fluid, rate = Bingham(20, regularized=True), np.geomspace(1e-5, 1e3, 30)
    stress = VISCOSITY * rate - fluid.yield_stress * np.expm1(-SHARPNESS * rate)
    np.testing.assert_allclose(fluid.rate(-stress)[0], -rate, rtol=1e-8)


def test_the_flow_rate_that_other_tests_cite():
    assert flow_rate(2, 0.05, 200) == pytest.approx(0.19704, abs=1e-5)


@pytest.mark.parametrize(("Bn", "time", "last_digit"), [(2, 0.10445, 1e-5), (20, 0.015128, 1e-6)])
def test_the_stopping_times_that_other_tests_cite(Bn, time, last_digit):
    assert stopping_time(Bn, 400) == pytest.approx(time, abs=last_digit / 2)
