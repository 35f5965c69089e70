"""The growing modes of a flow together with what its law and its force use, as when a layer is heated from below."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import anywhere, total
from implicitflow.solvers.linear.coupled import CoupledSystem
from implicitflow.solvers.linear.system import Correction, LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.time.spectrum import Spectrum, noise_at

_COUPLING_TOLERANCE = 3e-3
"""Growth rates are wanted to 2%, and each further digit would cost a solve or two for every vector."""
_SUBCRITICAL = 0.1
"""Buoyancy that is slower than this share of conduction cannot overturn the fluid. Bénard cells start at about 0.3."""


def feedback_rate(problem: Problem, state: State) -> float:
    """About that at which the scalars and the flow could drive each other; zero if they cannot.

    In time, only buoyancy counts: it can lie dormant in a still fluid, whereas shear that heats or breaks a fluid
    down changes it at once, and the error of the steps follows that.
    """
    if not (problem.transport and problem.flow_inputs - {"p"}):
        return 0.0
    if not state.homotopy.reference and not _has_viscosity_at_rest(problem, state):
        return 0.0
    conduction, buoyant = scales.conduction_rate(problem, state), scales.buoyant_rate(problem, state)
    if buoyant > _SUBCRITICAL * conduction:
        return buoyant
    if problem.case.time or not problem.transport.is_fed_by_shear or scales.is_creeping(problem, state):
        return 0.0
    return (
        max(conduction, scales.reaction_rate(problem, state))
        or scales.mean_speed(problem, state) / problem.spaces.length
    )


def _has_viscosity_at_rest(problem: Problem, state: State) -> bool:
    """A fluid that nothing drives has no scales to be regularised by, so only a linear law can be linearised there."""
    fluid = problem.evaluate(state).fluid
    return not anywhere(problem.comm, ~np.isclose(fluid.posed.curve.stress(1e-30) / 1e-30, fluid.viscosity, 0.1, 0))


def spectrum_of(linear: LinearSystem, **options: float) -> Spectrum:
    return (CoupledSpectrum if linear.problem.flow_inputs else Spectrum)(linear, **options)


class CoupledSpectrum(Spectrum):
    """A vector is the primal one, followed by the scalars if any of them acts on the flow."""

    _weights: np.ndarray | None = None

    @property
    def _has_scalars(self) -> bool:
        return bool(self.problem.flow_inputs - {"p"})

    @cached_property
    def _system(self) -> CoupledSystem:
        return CoupledSystem(self.linear)

    def _euler_step(self, state: State, shift: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        problem, linear = self.problem, self.linear
        jacobian = self._system.jacobian(problem.evaluate(state), shift, moves_scalars=self._has_scalars)
        linearization, of_flow = jacobian.linearization, self._inverse(state, shift)
        self._weights = None

        def step(vector: np.ndarray, weighted: np.ndarray) -> np.ndarray:
            primal, scalars = np.split(vector, [problem.primal_size])
            if linearization:
                scalars = jacobian.scalars_for(shift * linearization.storage(scalars))
            of_flow(shift * self._mass_times(primal, state) - jacobian.force(scalars, None))
            first = Correction(*linear.unloaded(), 0.0)
            whole = self._system.completed(jacobian, problem.equations.matrix, first, scalars, _COUPLING_TOLERANCE)
            return np.concatenate([whole.flow.primal, whole.scalars])

        return step

    def _weighted(self, vector: np.ndarray, state: State, *, is_first: bool = False) -> np.ndarray:
        """The fields have different units, so each counts by its size in the first vector."""
        problem = self.problem
        if is_first:
            primal, scalars = np.split(vector, [problem.primal_size])
            parts = [*problem.split(primal).values(), *np.split(scalars, len(problem.scalars.names) or 1)]
            squares = total(problem.comm, [part @ part for part in parts])
            self._weights = np.repeat(1 / np.where(squares > 0, squares, np.inf), [len(part) for part in parts])
        return vector if self._weights is None else vector * self._weights

    @cached_property
    def _noise(self) -> np.ndarray:
        """In the scalars alone. The flow follows them."""
        problem, scalars = self.problem, self.problem.scalars
        if not self._has_scalars:
            return super()._noise
        waves = noise_at(problem, scalars.space, len(scalars.names))
        return np.concatenate([np.zeros(problem.primal_size), *map(scalars.images.means, waves.T)])
