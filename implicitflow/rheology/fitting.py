"""Fit laws to a measured flow curve, by least squares in the logarithm of the stress."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from implicitflow.errors import InputError
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS, Coefficient, Law

_REACH = 40.0
"""A coefficient stays within exp(_REACH) of its first guess."""
_UNDEFINED = 1e3
"""The misfit where a law has no stress. It is finite, so that the descent can back away, and above any real one."""
_STARTS = 6
"""A law with plateaus has local minima, so this many of the best first guesses are followed part of the way."""
_NO_EFFECT = 1e-6
"""No instrument measures log(stress) so well. A key with a smaller slope has no effect, and smaller residuals tie."""
_HARMLESS_CHANGE = 1e-4
"""Such a key is given as zero if that changes the stress by less than this share."""
_UNDETERMINED = 100
"""A standard error of this many times the value itself says nothing."""
_LEAST_COUNT = 8
"""With fewer points the Bayesian criterion would charge less for a key than Akaike's does, as log 8 is about 2."""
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

    def misfit(coefficients: np.ndarray) -> np.ndarray:
        model = FlowCurve(relation, held | dict(zip(free, coefficients, strict=True))).stress(rate)
        with np.errstate(all="ignore"):
            return np.clip(np.nan_to_num(np.log(model / stress), nan=_UNDEFINED), -_UNDEFINED, _UNDEFINED)

    guesses = np.array(list(itertools.product(*(_guesses(law.keys[key], rate, stress) for key in free))))
    best = _least_squares(lambda logs: misfit(np.exp(logs)), np.log(guesses))
    count, squares, fitted = len(rate), 2 * best.cost, np.exp(best.x)
    errors = _standard_errors(best.jac, squares / (count - len(free))) * fitted
    for index, key in enumerate(free):
        if law.keys[key].may_vanish and np.abs(best.jac[:, index]).max() < _NO_EFFECT:
            # A key can be without effect where it stands and still matter, as the place of a sharp step does.
            without = np.where(np.arange(len(free)) == index, 0.0, fitted)
            if np.abs(misfit(without) - best.fun).max() < _HARMLESS_CHANGE:
                fitted, errors[index] = without, np.nan

    values = held | dict(zip(free, fitted.tolist(), strict=True))
    residual = float(np.sqrt(squares / count))
    score = 2 * count * np.log(max(residual, _NO_EFFECT)) + len(free) * np.log(max(count, _LEAST_COUNT))
    return Fit(
        law, {key: values[key] for key in law.keys}, dict(zip(free, errors.tolist(), strict=True)), residual, score
    )


def _least_squares(misfit: Callable[[np.ndarray], np.ndarray], guesses: np.ndarray) -> OptimizeResult:
    """Descend roughly from the best few guesses, and then to the last digit from the best of those."""

    def descend(start: np.ndarray, tolerance: float, most: int) -> OptimizeResult:
        bounds = (start - _REACH, start + _REACH)
        return least_squares(misfit, start, bounds=bounds, ftol=tolerance, xtol=tolerance, gtol=1e-14, max_nfev=most)

    starts = sorted(guesses, key=lambda guess: np.sum(misfit(guess) ** 2))[:_STARTS]
    rough = min((descend(start, 1e-5, 60) for start in starts), key=lambda result: result.cost)
    return descend(rough.x, 1e-13, 600)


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
    active = np.abs(jacobian).max(axis=0) >= _NO_EFFECT
    _, sizes, directions = np.linalg.svd(jacobian[:, active], full_matrices=False)
    errors[active] = np.sqrt(variance * ((directions / np.maximum(sizes, 1e-12)[:, None]) ** 2).sum(axis=0))
    return np.where(errors > _UNDETERMINED, np.inf, errors)
