"""The growing modes of the flow as it stands: M dw/dt = -J w, with w divergence-free.

Arnoldi's method finds the eigenvalues theta of (shift M + J)^-1 shift M, which is one linearised Euler step of
length 1/shift. A mode exp(lambda t) has theta = shift/(shift - lambda). Such a step may well damp a growing
mode, but its eigenvalue still gives lambda exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from implicitflow.discretization.dofs import node_means
from implicitflow.discretization.equations.projection import Projection
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import total
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.progress import NotConverged

_MOST_VECTORS = 60
"""The search goes on past the fewest only while a Ritz value that seems critical has not converged."""
_CONVERGED = 0.02
"""The uncertainty allowed in an eigenvalue, as a share of its growth rate."""
_WEAK_DAMPING = 0.25
"""An oscillation that decays at less than this share of its angular frequency may be about to grow."""
_REACH = 30
"""Ritz values beyond this multiple of the shift come from inexact solves."""
_LINEAR_TOLERANCE = 1e-4
"""The eigenvalues are about as accurate as the solves."""
_INLET_DAMPING = 1e3
"""This weight on the backflow term keeps a disturbance from entering where fluid flows in through an opening."""


class ShearScales(NamedTuple):
    reynolds: float = 0.0
    """By the mean speed and the hydraulic diameter; zero without convection."""
    frequency: float = 0.0
    """About that at which the flow's shear layers and wakes would turn and grow."""


def shear_scales(problem: Problem, state: State) -> ShearScales:
    if not (problem.case.convection and state.homotopy.reference):
        return ShearScales()
    fluid = problem.evaluate(state).fluid
    rate = norm(fluid.rate)
    sums = [problem.spaces.points.integral(value) for value in (rate, rate**2, rate * norm(fluid.stress))]
    shear, squares, dissipation = total(problem.comm, sums)
    if not dissipation > 0:
        return ShearScales()
    momentum = problem.mass.mean_density(state.values) * scales.mean_speed(problem, state)
    # The viscosity is the dissipation over the squares, which counts it where the fluid is sheared.
    # The frequency is a few tenths of the shear rate inside the layers.
    return ShearScales(momentum * problem.spaces.length * squares / dissipation, 0.5 * squares / shear)


class Spectrum:
    def __init__(self, linear: LinearSystem, weak_damping: float = _WEAK_DAMPING) -> None:
        self.linear = linear
        self._weak_damping = weak_damping
        self.problem = linear.problem

    def critical_modes(self, state: State, shift: float, fewest_vectors: int) -> list[complex]:
        """Of the eigenvalues of about the size of `shift`, those that grow, or swing with little damping."""
        problem = self.problem
        step, vector = self._euler_step(state, shift), self._noise
        for _ in range(2):  # These steps make it divergence-free, and take out the stiffest modes.
            vector = step(vector, self._weighted(vector, state))
        weighted = self._weighted(vector, state, is_first=True)
        length = np.sqrt(total(problem.comm, vector @ weighted))
        basis, weighted_basis = np.empty((2, _MOST_VECTORS, len(vector)))
        hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        modes: list[complex] = []
        for count in range(1, _MOST_VECTORS + 1):
            if not length > 0:
                break
            basis[count - 1], weighted_basis[count - 1] = vector / length, weighted / length
            vector = step(basis[count - 1], weighted_basis[count - 1])
            for _ in range(2):  # Gram-Schmidt needs a second pass.
                overlaps = total(problem.comm, weighted_basis[:count] @ vector)
                vector = vector - overlaps @ basis[:count]
                hessenberg[:count, count - 1] += overlaps
            weighted = self._weighted(vector, state)
            length = hessenberg[count, count - 1] = np.sqrt(total(problem.comm, vector @ weighted))
            if not np.isfinite(length):
                raise NotConverged("the linear system is singular")
            is_exhausted = length < 1e-9 * np.abs(hessenberg).max()  # A tiny mesh has few modes.
            if is_exhausted or (count >= fewest_vectors and count % 5 == 0):
                found = _ritz_values(hessenberg[: count + 1, :count], shift, self._weak_damping)
                modes, is_sure = problem.comm.bcast(found)
                if is_sure or is_exhausted:
                    break
        return modes

    def _euler_step(self, state: State, shift: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """(shift M + J)^-1 shift M, for a vector that is given both as it is and `_weighted`."""
        solve = self._inverse(state, shift)
        return lambda vector, weighted: solve(shift * weighted)

    def _weighted(self, vector: np.ndarray, state: State, *, is_first: bool = False) -> np.ndarray:
        """Times the matrix of the inner product, which may be fitted to the first vector of a search."""
        return self._mass_times(vector, state)

    def _inverse(self, state: State, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """The inverse of shift M + J.

        An open inlet takes any profile that the flow draws in. Modes that feed on that say nothing of the fluid.
        """
        problem, mass = self.problem, self._steady_mass
        damped = dict.fromkeys(problem.equations.openings, _INLET_DAMPING)
        shifted = problem.evaluate(replace(state, time_weight=shift, backflow=damped))
        matrix = problem.jacobian(shifted)
        if mass is not None:
            matrix.axpy(shift, mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        return self.linear.inverse(matrix, shifted, _LINEAR_TOLERANCE)

    @cached_property
    def _steady_mass(self) -> PETSc.Mat | None:
        """The velocity's mass matrix, if the case is steady and its Jacobian therefore lacks it."""
        if self.problem.case.time or not self.problem.case.fluid.has_inertia:
            return None
        return Projection(self.problem).velocity_mass()

    def _mass_times(self, primal: np.ndarray, state: State) -> np.ndarray:
        if self._steady_mass is not None:
            return apply(self._steady_mass, primal)
        velocity, product = self.problem.slices["velocity"], np.zeros(len(primal))
        product[velocity] = self.problem.mass.times(primal[velocity], state.values)
        return product

    @cached_property
    def _noise(self) -> np.ndarray:
        problem = self.problem
        primal = np.zeros(problem.primal_size)
        primal[problem.slices["velocity"]] = noise_at(
            problem, problem.spaces.velocity, problem.spaces.kinematics.components
        ).ravel()
        return primal


def noise_at(problem: Problem, space: fem.FunctionSpace, components: int) -> np.ndarray:
    """(node, component) values with no symmetry and all wavelengths, that do not depend on the ranks."""
    domain = problem.spaces.domain
    low, high = domain.bounds
    nodes = Points.in_cells(domain, space.ufl_element().basix_element.points)
    x = (node_means(space, nodes.x) - low) / (high - low).max()
    random, waves = np.random.default_rng(0), np.zeros((len(x), components))
    for wavenumber in np.geomspace(2, 500, 40):
        phase = x @ random.normal(scale=wavenumber, size=x.shape[1]) + random.uniform(0, 2 * np.pi)
        waves += np.outer(np.sin(phase), random.normal(size=components))
    return waves


def _ritz_values(hessenberg: np.ndarray, shift: float, weak_damping: float) -> tuple[list[complex], bool]:
    """The critical modes that have converged, and whether they include the least stable that there seems to be."""
    thetas, vectors = np.linalg.eig(hessenberg[:-1])
    near = np.abs(thetas) > 1 / _REACH
    thetas, residuals = thetas[near], hessenberg[-1, -1] * np.abs(vectors[-1, near])
    values = shift * (1 - 1 / thetas)
    uncertainties = residuals * shift / np.abs(thetas) ** 2
    critical = (values.imag >= 0) & (values.real > -weak_damping * values.imag)
    values, uncertainties = values[critical], uncertainties[critical]
    converged = uncertainties < _CONVERGED * np.maximum(np.abs(values.real), 0.01 * np.abs(values))
    is_sure = not len(values) or bool(converged[values.real.argmax()])
    return [complex(value) for value in values[converged]], is_sure
