"""What the meshes so far say about each monitor that `accuracy` judges."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from implicitflow.adaptivity import estimates
from implicitflow.adaptivity.estimates import Sample

_ZERO = 1e-4
"""To count as zero, a monitor must be known to this share of its magnitude, and to a tenth of the tolerance."""
_UNCHECKED = 20
"""Meshes that give the very same flow say nothing of its error, as when a yield surface hides between a facet and the
nearest quadrature points. Nine errors in ten are under this multiple of the least that the indicators expect."""
_LEAVE_OUT = "Leave it out of accuracy.monitors, or change the case"
_NO_LIMIT = f"has no limit: it grows with each mesh, as a force or a stress does at a singular corner. {_LEAVE_OUT}"
_DOES_NOT_SETTLE = f"does not settle as the mesh is refined, as a stress inside a plug need not. {_LEAVE_OUT}"


def as_array(value: Any) -> np.ndarray:
    """A stopping time that never came is NaN."""
    return np.array(value, dtype=float)


@dataclass
class Goal:
    """`noise` is the share of the monitor's magnitude that the solver does not resolve."""

    tolerance: float
    noise: float
    samples: list[Sample] = field(default_factory=list)
    magnitude: float = 0.0
    step_error: np.ndarray | float = 0.0
    fault: str | None = None
    """Why no mesh will meet the tolerance, as the last meshes have it."""

    @property
    def value(self) -> np.ndarray:
        return self.samples[-1].value

    @property
    def is_absent(self) -> bool:
        """A flow that stops on none of the last meshes has no stopping time to judge."""
        return all(np.isnan(sample.value).all() for sample in self.samples[-estimates.LEAST_MESHES :])

    @property
    def mesh_error(self) -> np.ndarray:
        if self.fault:
            return np.full(self.value.shape, math.inf)
        recent = self.samples[-estimates.LEAST_MESHES :]
        # Changes within the solver's own error follow no law, and none of them says that the mesh is to blame.
        noise = self.noise * np.linalg.norm(self.value) + self.noise * self.magnitude
        is_still = (np.ptp([one.value for one in recent], axis=0) <= noise) & (len(recent) == estimates.LEAST_MESHES)
        errors = np.where(is_still, noise, estimates.mesh_error(self.samples))
        least = recent[-1].least_error
        if is_still.all():
            # A monitor that stands still while the flow changes is held by a balance, as a flow rate is by an inlet.
            dissipations = [one.dissipation for one in recent]
            least *= 0 if np.ptp(dissipations) > 100 * self.noise * max(dissipations) else _UNCHECKED
        least = max(least, recent[-1].bias)
        return errors * max(1, least / (np.linalg.norm(errors) or np.inf))

    @property
    def error(self) -> np.ndarray:
        return self.mesh_error + self.step_error

    @property
    def allowed(self) -> float:
        size, error = float(np.linalg.norm(self.value)), float(np.linalg.norm(self.error))
        may_be_zero = (
            all(np.linalg.norm(sample.value) <= 4 * error for sample in self.samples[-2:]) and size <= 2 * error
        )
        of_zero = max(min(self.tolerance / 10, _ZERO), 4 * self.noise) * self.magnitude if may_be_zero else 0.0
        return max(self.tolerance * size, of_zero)

    def excess(self, error: np.ndarray | float) -> float:
        """An error over the one allowed."""
        size = float(np.linalg.norm(error))
        if self.is_absent or not size:
            return 0.0
        return size / self.allowed if self.allowed > 0 else math.inf

    @property
    def is_met(self) -> bool:
        return self.excess(self.error) <= 1

    def add(self, sample: Sample, magnitude: float) -> None:
        self.samples.append(sample)
        self.magnitude, self.fault = magnitude, None
        if not self.is_met:
            if estimates.grows_without_limit(self.samples, self.tolerance * float(np.linalg.norm(self.value))):
                self.fault = _NO_LIMIT
            elif estimates.has_stalled(self.samples):
                self.fault = _DOES_NOT_SETTLE

    def shift(self, value: np.ndarray) -> None:
        """Shorter time steps gave this value on the last mesh; they would have moved the earlier ones alike."""
        change = np.nan_to_num(value - self.value)
        self.samples = [sample._replace(value=sample.value + change) for sample in self.samples[:-1]] + [
            self.samples[-1]._replace(value=value)
        ]


type Goals = Mapping[str, Goal]
