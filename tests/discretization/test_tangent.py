"""The formulas of materials/tangent.py, against finite differences and dense linear algebra."""

import numpy as np
import pytest

from implicitflow.discretization.materials.tangent import primal_dual_tangent

SHAPE = (3, 4, 5)
"""(component, cell, point)"""


def secant(x, index):
    return np.linalg.norm(x, axis=0) ** (index - 1)


def tangent_of_power_law(x, dual, index):
    return primal_dual_tangent(x, dual, secant(x, index), np.full(SHAPE[1:], index))


@pytest.mark.parametrize("index", [0.01, 0.5, 1, 2.5])
def test_on_the_flow_curve_it_is_the_derivative(index):
    x, change = np.random.default_rng(0).normal(size=(2, *SHAPE))
    ahead, behind = (secant(y, index) * y for y in (x + 1e-6 * change, x - 1e-6 * change))
    tangent = tangent_of_power_law(x, secant(x, index) * x, index)
    assert tangent.apply(change) == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("index", [-0.5, 0.01, 0.5, 2.5])
def test_with_any_dual_it_is_positive_definite_and_its_forms_agree(index):
    x, dual, change = np.random.default_rng(1).normal(size=(3, *SHAPE))
    tangent = tangent_of_power_law(x, 100 * dual, index)
    assert np.linalg.eigvalsh(tangent.matrix().T).min() > 0
    assert np.einsum("ab...,b...->a...", tangent.matrix(), change) == pytest.approx(tangent.apply(change))
    assert tangent.solve(tangent.apply(change)) == pytest.approx(change)
    assert pytest.approx(np.linalg.inv(tangent.matrix().T)) == tangent.inverse_matrix().T
