"""Newton steps until the error is small enough."""

import math

import numpy as np

from implicitflow.parallel import total
from implicitflow.solvers.effort import Listener, NotConverged
from implicitflow.solvers.newton import Newton, Step
from implicitflow.solvers.scales import Scales, typical

LOOSE = 0.08
"""The relative error at which an intermediate stage is good enough."""
_FORCING = 1e-3
"""The relative residual to which each linear system is solved."""


class Convergence:
    """Judges the error by the velocity correction and by the stress.

    The stress is needed because a plug that is about to yield barely moves at first. The residual is of
    no use: in a plug it is rounding error times a huge viscosity.
    """

    def __init__(self, newton: Newton, listener: Listener) -> None:
        self.newton = newton
        self.problem = newton.problem
        self.listener = listener
        self.tolerance = float(self.problem.case.solver.tolerance)
        self.limit = int(self.problem.case.solver.max_iterations)

    def step(self, tolerance: float, *, search: bool = True, reach: float = math.inf) -> Step:
        step, effort = self.newton.step(tolerance, search=search, reach=reach), self.newton.effort
        relative = step.size / step.norm if step.norm and math.isfinite(step.size) else 0.0
        self.listener.detail(
            f"Newton {effort.newton_iterations}: correction {relative:.2e}, stress mismatch {step.mismatch:.2e}, "
            f"damping {step.damping:.2g}; "
            f"{effort.factorizations} factorisations, {effort.linear_iterations} linear steps"
        )
        return step

    def reach(self, reference: Scales, *, loose: bool, limit: float = math.inf, patience: int = 5) -> int:
        """Converge, and return the number of steps. `patience` large, growing steps in a row mean divergence."""
        problem, case = self.problem, self.problem.case
        tolerance, stress_tolerance = (LOOSE, LOOSE) if loose else (self.tolerance, 10 * self.tolerance**0.75)
        convects = case.convection and float(problem.equations.inertia.value) > 0
        quadratic = 1 + self.reynolds(reference) if convects or case.penalty else 0
        floor, last, growing = self.noise(reference), math.inf, 0
        norm = problem.mass.norm(problem.velocity())
        for count in range(1, int(min(limit, self.limit)) + 1):
            self.listener.pulse()
            # The line search does not see the convection, so with it a step may not go far.
            step = self.step(_FORCING, reach=3 * max(norm, self._norm_of(reference.rate)) if convects else math.inf)
            size, norm = step.size / (step.norm + floor / tolerance), step.norm
            if not math.isfinite(size + step.mismatch):
                raise NotConverged("Newton's method gave a value that is not finite")
            # The error left is about the next step: judged by the contraction so far, or by what is nonlinear.
            error = min(size, size * size / (last - size)) if size < last < math.inf else size
            error = min(error, 100 * step.mismatch + size * (quadratic * size + 10 * step.linear_residual))
            is_small = (error <= tolerance or (loose and not quadratic)) and step.mismatch <= stress_tolerance
            is_whole = step.damping > (0.5 if loose else 0.99) or size < 0.01 * tolerance
            if is_small and is_whole and (step.linear_residual < 0.1 or size < 1e-3 * tolerance):
                return count
            growing = growing + 1 if step.size * step.damping > 0.3 * step.norm and size > 0.9 * last else 0
            if quadratic and growing >= patience:
                raise NotConverged("Newton's method diverged")
            last = size
        raise NotConverged(f"Newton's method did not converge in {count} steps (last correction {size:.1e})")

    def reynolds(self, reference: Scales) -> float:
        """Convection against the viscous and the unsteady term."""
        problem, length = self.problem, self.problem.spaces.length
        speed = problem.mass.norm(problem.velocity()) / math.sqrt(problem.spaces.volume)
        diffusivity = reference.stress / reference.rate / problem.mass.mean_density
        return speed * length / (diffusivity + 0.02 * float(problem.equations.rate.value) * length**2)

    def noise(self, reference: Scales) -> float:
        """The velocity norm that cannot be told from rest, given the rounding in the pressure."""
        if not reference:
            return 0.0
        multipliers = self.problem.multipliers
        squares, count = total(self.problem.comm, [multipliers @ multipliers, len(multipliers)])
        viscosity = typical(self.problem, self.problem.fluid.viscosity) or reference.stress / reference.rate
        return self._norm_of(max(1e-6 * self.tolerance * reference.rate, 1e-14 * np.sqrt(squares / count) / viscosity))

    def _norm_of(self, rate: float) -> float:
        return rate * self.problem.spaces.length * math.sqrt(self.problem.spaces.volume)
