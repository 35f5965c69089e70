"""Where the momentum's convection needs stabilising, and how strongly. `local_projection.py` has the terms.

A cell has a metric G, which is I/h^2 if all its edges are h long. Its mean velocity a crosses it at the rate
r = sqrt(a.G a), and its width is l = sqrt(dim/tr G), which in a stretched cell is about the short side. For a velocity
of degree k the Reynolds number of one interval between nodes, and the weight of the terms, are

    Re = density |a| l/(k viscosity),        w = max(0, 1 - onset/Re)^2.

So under the onset the equations are Galerkin's to the last digit, and w has a derivative for Newton's method.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from implicitflow.case.schema import Case
from implicitflow.discretization.equations.local_projection import CellFlow, LocalProjection, Shapes, Strengths
from implicitflow.discretization.materials.iterates import Iterate, StressIterate
from implicitflow.discretization.materials.material import Material
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.spaces import Spaces


class Tuning(NamedTuple):
    onset: float
    strengths: Strengths


_VISCOUS = Tuning(10.0, Strengths(streamline=0.5, grad_div=0.5, crosswind=0.0))
"""Galerkin's method can wiggle from Re = 2, but in a smooth flow it is as accurate up to about this onset.
Stronger terms or an earlier onset add to the error of coarse cavities; weaker ones leave false instabilities."""
_ACTIVATED = Tuning(2.0, Strengths(streamline=1.0, grad_div=1.0, crosswind=1.5))
"""For a core with no viscosity. The terms must be in force before the solver's stages have taken the viscosity away:
with an onset of 10 the hardest cavities take twice the steps, and with weaker terms or no crosswind some fail."""
_WELL_ACTIVATED = 2.0
"""From this multiple of the activation rate, where a fluid has half its final viscosity, that viscosity counts."""
_MOST_ENTRIES = 2_000_000
"""Of the cells' matrices at one time, which bounds the memory."""


class Stabilization:
    """Finds the cells that are over the onset. Only the constructor communicates."""

    def __init__(self, case: Case, spaces: Spaces, fluid: Material) -> None:
        self.spaces = spaces
        self._shapes = Shapes(spaces)
        self._key = case.fluid.definition.activation_rate
        self._is_activated = fluid.kind is StressIterate or self._key is not None
        self._at_rest: tuple[Any, Any, np.ndarray] | None = None
        """A flow curve and a regularisation, with the viscosity that they give under no stress."""

    def terms(self, velocity: np.ndarray, fluid: Iterate, density: np.ndarray | float) -> Iterator[LocalProjection]:
        """The terms on the cells that have them, in batches. `velocity` is ghosted."""
        spaces, shapes = self.spaces, self._shapes
        onset, strengths = _ACTIVATED if self._is_activated else _VISCOUS
        at_points, slope = self._viscosity(fluid)
        viscosity = at_points @ shapes.mean
        # Most flows are settled by this bound, at next to no cost.
        inertia = np.max(density, initial=0) * np.abs(velocity).max(initial=0) * self._reach
        if inertia <= onset * viscosity.min(initial=np.inf):
            return

        components, dofs = spaces.kinematics.components, spaces.velocity.dofmap.list
        drift = velocity.reshape(-1, components).T[: spaces.domain.dim].take(dofs, axis=1) @ shapes.nodal_mean
        mean_density = np.broadcast_to(density, spaces.points.shape) @ shapes.mean
        critical = mean_density * norm(drift) * shapes.width / (onset * shapes.degree)
        coarse = np.flatnonzero(viscosity < critical)
        size = max(1, _MOST_ENTRIES // (dofs.shape[1] * components) ** 2)
        for cells in (coarse[start : start + size] for start in range(0, len(coarse), size)):
            strain = fluid.law.rate[:, cells]
            square = dot(strain, strain)
            by_strain = strain * (slope[cells] / np.where(square > 0, square, np.inf))
            by_cell = (values[..., cells] for values in (drift, mean_density, viscosity, critical))
            yield LocalProjection(shapes, strengths, velocity, CellFlow(cells, by_strain, *by_cell))

    @cached_property
    def _reach(self) -> float:
        """In any cell, |a| l/k is at most this times the largest component of the velocity at a node."""
        shapes = self._shapes
        overshoot = np.abs(shapes.nodal_mean).sum()
        return float(np.sqrt(self.spaces.domain.dim) * overshoot * shapes.width.max(initial=0) / shapes.degree)

    def _viscosity(self, fluid: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """The viscosity that counts at the law's points, and its derivative in the logarithm of the shear rate.

        An activated fluid's leaps at the activation rate, and a weight that followed it would switch to and fro in
        Newton's method. So the viscosity at rest counts, and the true one takes over gradually at higher rates.
        """
        viscosity, slope = fluid.viscosity, fluid.viscosity * (fluid.law.flow_index - 1)
        if not self._is_activated:
            return viscosity, slope
        _, curve, regularization = fluid.posed
        if self._at_rest is None or self._at_rest[0] is not curve or self._at_rest[1] != regularization:
            with np.errstate(all="ignore"):
                self._at_rest = curve, regularization, curve.at_stress(np.zeros(()), regularization).viscosity
        rise = np.fmax(viscosity - self._at_rest[2], 0)
        activation_rate = curve.values[self._key] if self._key else curve.activation_rate
        with np.errstate(all="ignore"):
            lead = np.fmax(1 - _WELL_ACTIVATED * activation_rate / norm(fluid.law.rate), 0)
        share = np.where(rise > 0, lead**2, 1)
        return np.fmin(viscosity, self._at_rest[2]) + share * rise, share * slope + 2 * lead * (1 - lead) * rise
