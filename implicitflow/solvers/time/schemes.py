"""Backward differentiation formulas on uneven steps: implicit Euler (order 1), BDF2 and those of higher order."""

import cmath
import itertools
import math

import numpy as np

ORDERS = {"euler": 1, "bdf2": 2, "auto": 2}
"""The lowest order of each scheme."""


def interpolation_weights(times: list[float], time: float) -> list[float]:
    """The value, at `time`, of the polynomial through values at `times`."""
    return [math.prod((time - b) / (a - b) for b in times if b != a) for a in times]


def derivative_weights(times: list[float]) -> list[float]:
    """The slope, at the last time, of the polynomial through values at all of them."""
    *earlier, now = times
    weights = [w / (a - now) for a, w in zip(earlier, interpolation_weights(earlier, now), strict=True)]
    return [*weights, -sum(weights)]


def stencil(order: int, times: list[float], time: float) -> list[int]:
    """Which of the states at `times` the step to `time` builds on."""
    if order == 2 and len(times) >= 3 and time - times[-1] > 3 * (times[-1] - times[-2]):
        return [-3, -1]  # After a sliver of a step BDF2 would be unstable, so that state is passed over.
    return list(range(len(times)))[-order:]


def force_quadrature(times: list[float]) -> tuple[tuple[float, float], ...]:
    """Times and weights that apply the difference formula on `times` to the time integral of the force.

    For Euler that is the force's mean over the step; for the others it keeps their order.
    """
    weights, rule = derivative_weights(times), []
    for index, (start, end) in enumerate(itertools.pairwise(times)):
        # The integral over this interval is part of the time integral at every later time.
        share, half = sum(weights[index + 1 :]), (end - start) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            rule.append((float(start + half * (1 + node)), float(share * half * weight)))
    return tuple(rule)


def error_share(times: list[float], time: float, leading_weight: float) -> float:
    """The local error as a share of the distance between a step's result and the extrapolation from `times`.

    This is Milne's device. `leading_weight` is that of the new state in the time derivative.
    """
    reach = 1 / leading_weight
    return reach / (reach + time - times[0])


def growth_rate(order: int, mode: complex, step: float) -> float:
    """The rate at which even steps let exp(mode t) grow; the true one is the real part of `mode`."""
    z = mode * step
    factor = 1 / (1 - z) if order == 1 else (2 + cmath.sqrt(1 + 2 * z)) / (3 - 2 * z)
    return math.log(abs(factor)) / step


def resolving_step(order: int, tolerance: float) -> float:
    """The |mode| step at which the local error in exp(mode t) is `tolerance` times its size."""
    error_constant = 1 / 2 if order == 1 else 2 / 9
    return (tolerance / error_constant) ** (1 / (order + 1))
