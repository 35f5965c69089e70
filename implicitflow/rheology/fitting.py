"""Fit laws to a measured flow curve, by least squares in the logarithm of the stress."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from implicitflow.errors import InputError
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS, Coefficient, Law

_REACH = 40.0
"""A coefficient stays within exp(_REACH) of its first guess."""
_POOR_FIT = 0.1
"""A residual above this is more than the scatter of a sound measurement."""
_FAR_POINT = 1.5
"""The factor by which one point may miss the curve before it is named."""


@dataclass(frozen=True)
class Fit:
    law: Law
    values: dict[str, float]
    uncertainties: dict[str, float]
    """The standard error of each fitted key; infinite if the data do not determine it."""
    residual: float
    """The root mean square error in log(stress), which is about the relative error."""
    score: float
    """The Bayesian information criterion: lower is better, and each key has to earn its place."""

    def stress(self, rate: np.ndarray) -> np.ndarray:
        return FlowCurve(self.law.build(), self.values).stress(rate)


def rank_laws(rate: np.ndarray, stress: np.ndarray) -> list[Fit]:
    """A fit of each law that the data have enough points for, the best first."""
    laws = [law for law in LAWS.values() if not law.is_frictional]
    laws = [law for law in laws if len(law.keys) - len(law.held_in_fits) < len(np.unique(rate))]
    return sorted((fit_law(law, rate, stress) for law in laws or [LAWS["newtonian"]]), key=lambda fit: fit.score)


def fit_law(law: Law, rate: np.ndarray, stress: np.ndarray) -> Fit:
    if law.is_frictional:
        raise InputError(
            f"{law.name} depends on the pressure, which a flow curve does not give, so it cannot be fitted"
        )
    free = [key for key in law.keys if key not in law.held_in_fits]
    if len(np.unique(rate)) <= len(free):
        raise InputError(f"fitting {law.name} takes more than {len(free)} different shear rates")
    relation, held = law.build(), {key: float(law.keys[key].default or 0) for key in law.held_in_fits}

    def misfit(logs: np.ndarray) -> np.ndarray:
        model = FlowCurve(relation, held | dict(zip(free, np.exp(logs), strict=True))).stress(rate)
        with np.errstate(all="ignore"):
            return np.clip(np.nan_to_num(np.log(model / stress), nan=1e3), -1e3, 1e3)

    def descend(start: np.ndarray, tolerance: float, most: int) -> OptimizeResult:
        bounds = (start - _REACH, start + _REACH)
        return least_squares(misfit, start, bounds=bounds, ftol=tolerance, xtol=tolerance, gtol=1e-14, max_nfev=most)

    grid = np.log(list(itertools.product(*(_guesses(law.keys[key], rate, stress) for key in free))))
    starts = sorted(grid, key=lambda logs: np.sum(misfit(logs) ** 2))[:6]
    rough = min((descend(start, 1e-5, 60) for start in starts), key=lambda result: result.cost)
    best = descend(rough.x, 1e-13, 600)

    count, squares = len(rate), 2 * best.cost
    errors = _standard_errors(best.jac, squares / (count - len(free))) * np.exp(best.x)
    values = held | dict(zip(free, np.exp(best.x).tolist(), strict=True))
    for index, key in enumerate(free):
        if law.keys[key].may_vanish and np.abs(best.jac[:, index]).max() < 1e-6:
            values[key], errors[index] = 0.0, np.nan
    residual = float(np.sqrt(squares / count))
    score = 2 * count * np.log(max(residual, 1e-6)) + len(free) * np.log(max(count, 8))
    return Fit(
        law, {key: values[key] for key in law.keys}, dict(zip(free, errors.tolist(), strict=True)), residual, score
    )


def misfit_warnings(fit: Fit, rate: np.ndarray, stress: np.ndarray) -> list[str]:
    """Why the fitted law may not stand for the data."""
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(np.log(fit.stress(rate) / stress)), nan=np.inf)
    worst = int(np.argmax(errors))
    point = f"at {rate[worst]:.3g} 1/s it gives {fit.stress(rate)[worst]:.3g} Pa for a measured {stress[worst]:.3g} Pa"
    warnings = []
    if fit.residual > _POOR_FIT:
        warnings.append(
            f"the fit is far off its data, with a residual of {fit.residual:.0%}; {point}. "
            "Look at it with --plot, and check the steps, the columns and the law"
        )
    elif errors[worst] > np.log(_FAR_POINT):
        warnings.append(f"the fit is far off part of its data: {point}")
    if np.polyfit(np.log(rate), np.log(stress), 1)[0] < 0:
        warnings.append("the measured stress falls as the shear rate rises, which no steady flow curve does")
    return warnings


def _guesses(coefficient: Coefficient, rate: np.ndarray, stress: np.ndarray) -> list[float]:
    """Values with the coefficient's units, from the slowest, the middle and the fastest measurement."""
    if coefficient.units is None:
        return [0.3, 0.8, 2.0]
    rows = np.argsort(rate)[[0, len(rate) // 2, -1]]
    return (0.8 * stress[rows] ** coefficient.units[0] * rate[rows] ** coefficient.units[1]).tolist()


def _standard_errors(jacobian: np.ndarray, variance: float) -> np.ndarray:
    """Of the logarithms, from the linearised fit. A key that has no effect does not blur the others."""
    errors = np.full(jacobian.shape[1], np.inf)
    active = np.abs(jacobian).max(axis=0) >= 1e-6
    _, sizes, directions = np.linalg.svd(jacobian[:, active], full_matrices=False)
    errors[active] = np.sqrt(variance * ((directions / np.maximum(sizes, 1e-12)[:, None]) ** 2).sum(axis=0))
    return np.where(errors > 100, np.inf, errors)
