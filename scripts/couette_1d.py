"""Cessation of plane Couette flow of a Bingham fluid, by finite volumes in one dimension.

This is the reference for `configs/bingham.yaml`, and shares no code with implicitflow. It solves

    du/dt = d(tau)/dy,   du/dy = rate(tau),   u = 0 at y = 0 and 1,   u = 1 - y at t = 0.

The cells hold the velocity and the faces the shear stress tau. The stress is the unknown of each BDF2 step,
since the rate is a function of the stress even for a true yield stress, which so needs no regularisation.

`python -m scripts.couette_1d` writes the values on a series of grids into docs/verification.md.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import wrightomega

from scripts.pages import fill, table

VISCOSITY = 0.5
SHARPNESS = 200 / math.sqrt(2)
"""Papanastasiou's exponent, which is the paper's M = 200 in the rheometer's convention."""
GRIDS = (200, 400, 800, 1600, 3200)
STEPS_PER_CELL = 2.5
"""Time and space are refined together, so that one series of grids shows both errors."""


@dataclass(frozen=True)
class Bingham:
    Bn: float
    regularized: bool

    @property
    def yield_stress(self) -> float:
        return self.Bn / math.sqrt(2)

    def rate(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shear rate at each stress, and its derivative."""
        excess = (np.abs(stress) - self.yield_stress) / VISCOSITY
        if not self.regularized or self.Bn == 0:
            return np.sign(stress) * np.maximum(excess, 0), (excess >= 0) / VISCOSITY
        # Lambert's W inverts tau = viscosity*rate + yield_stress*(1 - exp(-m*rate)). Wright's omega(x) is W(exp(x)).
        w = wrightomega(math.log(SHARPNESS * self.yield_stress / VISCOSITY) - SHARPNESS * excess)
        return np.sign(stress) * (excess + w / SHARPNESS), 1 / (VISCOSITY * (1 + w))


def flow_rate(Bn: float, time: float, cells: int) -> float:
    """The flow rate of the regularised fluid at that time."""
    *_, (_, last) = _history(Bingham(Bn, regularized=True), time, cells)
    return last


def stopping_time(Bn: float, cells: int) -> float:
    """The time at which the fluid with a true yield stress comes to rest."""
    fluid = Bingham(Bn, regularized=False)
    # Each wall brakes the flow with at least the yield stress, and with just that as the flow stops.
    braking = 2 * fluid.yield_stress
    history = _history(fluid, 0.5 / braking, cells)
    for (time_before, flow_before), (time, flow) in itertools.pairwise(history):
        if flow < 2 * (flow_before - flow):  # The flow stops within two steps, and a step to rest has no unique stress.
            deceleration = (flow_before - flow) / (time - time_before)
            return time + flow / ((deceleration + braking) / 2)
    raise RuntimeError("the flow did not stop")


def _history(fluid: Bingham, end: float, cells: int) -> Iterator[tuple[float, float]]:
    """The time and the flow rate after each step. Steps start short, since the velocity jumps at the wall at t = 0."""
    times = end * np.linspace(0, 1, round(STEPS_PER_CELL * cells) + 1) ** 2
    velocity = older_velocity = 1 - (np.arange(cells) + 0.5) / cells
    stress = np.full(cells + 1, -(fluid.yield_stress + VISCOSITY))
    last_step = math.inf  # This makes the first step Euler's.
    for time, step in zip(times[1:], np.diff(times), strict=True):
        # BDF2 with variable steps is an Euler step of another length from an extrapolated velocity.
        ratio = step / last_step
        start = velocity + ratio**2 / (1 + 2 * ratio) * (velocity - older_velocity)
        length = step * (1 + ratio) / (1 + 2 * ratio)
        older_velocity, last_step = velocity, step
        velocity, stress = _euler_step(fluid, start, length, stress)
        yield float(time), float(velocity.mean())


def _euler_step(fluid: Bingham, start: np.ndarray, step: float, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The new velocity and stress, by Newton's method from the given stress."""
    cells = len(start)
    coupling = step * cells
    distances = np.full(cells + 1, 1 / cells)  # between the velocities on either side of each face
    distances[[0, -1]] /= 2
    neighbours = np.full(cells + 1, 2)
    neighbours[[0, -1]] = 1
    for _ in range(cells):  # At worst an iteration moves the edge of a plug by one cell.
        velocity = start + coupling * np.diff(stress)
        rate, slope = fluid.rate(stress)
        residual = distances * rate - np.diff(velocity, prepend=0, append=0)
        bands = np.array([np.full(cells + 1, -coupling), distances * slope + coupling * neighbours])
        change = solveh_banded(bands, residual)
        stress = stress - change
        if np.abs(change).max() < 1e-9 * np.abs(stress).max():
            return start + coupling * np.diff(stress), stress
    raise RuntimeError("Newton's method did not converge")


QUANTITIES: dict[str, Callable[[int], float]] = {
    "Q(0.05), Bn = 2": lambda cells: flow_rate(2, 0.05, cells),
    "Q(0.01), Bn = 20": lambda cells: flow_rate(20, 0.01, cells),
    "Stopping time, Bn = 2": lambda cells: stopping_time(2, cells),
    "Stopping time, Bn = 20": lambda cells: stopping_time(20, cells),
}


def main() -> None:
    rows = [
        [cells, round(STEPS_PER_CELL * cells), *(f"{compute(cells):#.7g}" for compute in QUANTITIES.values())]
        for cells in GRIDS
    ]
    text = table(["Cells", "Steps", *QUANTITIES], rows)
    print(text)
    fill("verification.md", {"finite volumes": text})


if __name__ == "__main__":
    main()
