"""An approximate inverse of the pressure's Schur complement."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.dofs import scatter_reverse, store_at_points
from implicitflow.discretization.equations.symbols import volume_integral
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.parallel import largest, total
from implicitflow.solvers.linear.folding import fold_space
from implicitflow.solvers.linear.reduction import Reduction
from implicitflow.solvers.linear.saddle import Saddle

_STIFF = 20.0
"""Parts that are this many times more viscous than the harmonic mean confine the flow as walls do."""
_DAMPING_PER_RESPONSE = 3.0
"""1 is right for the longest waves alone. This saves a fifth of the Krylov steps in a cube, and none in a pipe."""


def sub_solver(matrix: PETSc.Mat, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


class SchurApproximation:
    """A PETSc Python preconditioner: the inverse of the pressure mass matrix weighted by 1/(2 viscosity).

    To that it adds the inverse of a pressure Laplacian times a rate (Cahouet and Chabard). The rate is the
    time step's, plus those of the convection and of a duct's wall friction, which rule the long waves.

    Between plugs the friction is that of the yielded layers, however thin they are. So there the rate is found node by
    node, as in Darcy's law, from the velocity that a uniform force makes.
    """

    def __init__(self, problem: Problem, saddle: Saddle, reduction: Reduction) -> None:
        self._folding = reduction.folding
        self.problem = problem
        self.saddle = saddle
        spaces, Q = problem.spaces, problem.spaces.pressure
        self._fluidity = fem.Function(spaces.at_points(1))
        product = self._fluidity[0] * ufl.TrialFunction(Q) * ufl.TestFunction(Q)
        self._form = compile_form(volume_integral(spaces.domain, product, 2 * spaces.stress_degree), problem.comm)
        self._mass = petsc.create_matrix(self._form)
        self._spread = fold_space(spaces, Q).spread if spaces.periodicity else None
        self._periodic_mass: PETSc.Mat | None = None
        mass = self._assembled_mass() if self._spread else self._mass
        self._viscous = sub_solver(mass, "pressure_mass_")
        self._is_free, self._lumped_mass = ~reduction.fixed, self._lumped()
        self._inertial = sub_solver(self._laplacian(1.0), "pressure_laplacian_")
        self._is_uniform = True
        """Whether the Laplacian is that of a unit rate."""
        self._pressures = mass.createVecs()
        self._multipliers = saddle.multiplier_scale.duplicate(), saddle.multiplier_scale.duplicate()
        self._shares = (1.0, 0.0)
        self._duct = DuctResistance(problem, saddle)

    def update(self, at: Evaluation | None, cycle: PETSc.PC) -> None:
        """For the Jacobian at a state; with none, the velocity block is the mass matrix alone. `cycle` inverts it."""
        problem = self.problem
        viscosity = at.fluid.viscosity if at else np.ones(problem.spaces.points.shape)
        # One stiff point holds its whole cell back, so the cell's mean counts.
        viscosity = np.broadcast_to(viscosity.mean(axis=1, keepdims=True), viscosity.shape)
        store_at_points(self._fluidity, 0.5 / np.maximum(viscosity[None], 1e-200))
        self._assembled_mass()
        self._duct.update(at)
        if at and largest(problem.comm, viscosity) * _mean_fluidity(problem, at) > _STIFF:
            rates = self._local_rates(cycle) + _convective_rate(problem, at)
            rate = max(largest(problem.comm, rates[self._is_free]), 1e-200)  # PETSc takes tiny pivots for zeros.
            self._use_laplacian(rates / rate)
            self._shares, self._is_uniform = (1.0, rate), False
            return
        if not self._is_uniform:
            self._use_laplacian(1.0)
        rate = damping_rate(problem, at, convects=problem.case.convection) if at else 1.0
        self._shares, self._is_uniform = (1.0 if at else 0.0, rate), True

    def _local_rates(self, cycle: PETSc.PC) -> np.ndarray:
        """At each velocity unknown, a unit acceleration over the speed that it makes."""
        scale, components = self.saddle.primal_scale, self.problem.spaces.kinematics.components
        force, response = scale.duplicate(), scale.duplicate()
        force.array_w[:] = self._lumped_mass * self._is_free * scale.array_r
        cycle.apply(force, response)
        squares = (response.array_r * scale.array_r).reshape(-1, components) ** 2
        force.destroy()
        response.destroy()
        # No node moves less than it would with all its neighbours held.
        speeds = np.fmax(np.repeat(np.sqrt(squares.mean(axis=1)), components), self._lumped_mass * scale.array_r**2)
        return _DAMPING_PER_RESPONSE / speeds

    def _use_laplacian(self, rates: np.ndarray | float) -> None:
        laplacian = self._laplacian(rates)
        laplacian.copy(self._inertial.getOperators()[0], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        laplacian.destroy()

    def _assembled_mass(self) -> PETSc.Mat:
        """The matrix is the same object every time."""
        self._mass.zeroEntries()
        petsc.assemble_matrix(self._mass, self._form)
        self._mass.assemble()
        if self._spread:
            self._periodic_mass = self._mass.ptap(self._spread, self._periodic_mass)
        return self._periodic_mass or self._mass

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scale, count = self.saddle.multiplier_scale.array_r, self._pressures[0].getLocalSize()
        residual = x.array_r / scale
        result = self._shares[0] * x.array_r * scale  # A flow rate's multiplier has only its diagonal.
        result[:count] = self._shares[0] * _solve(self._viscous, residual[:count], self._pressures)
        result += self._shares[1] * _solve(self._inertial, residual, self._multipliers)
        continuity = self.problem.continuity
        duct = continuity.duct_rows - (continuity.pressure_size - count)  # Periodic copies are gone.
        result[duct] = self._duct.resistance * residual[duct]
        y.array_w[:] = -result / scale

    def _lumped(self) -> np.ndarray:
        """The mass of each reduced velocity unknown."""
        problem, points = self.problem, self.problem.spaces.points
        V, density = problem.spaces.velocity, problem.mass.density(problem.data.initial)
        shares = (points.basis(V)[0, 0] ** 2).sum(axis=1)
        masses = np.outer((points.weights * density).sum(axis=1), shares / shares.sum())
        nodes = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
        lumped = scatter_reverse(
            V, np.repeat(np.bincount(V.dofmap.list.ravel(), masses.ravel(), nodes), V.dofmap.bs).astype(float)
        )
        return apply(self._folding.spread, lumped, transpose=True) if self._folding else lumped

    def _laplacian(self, rates: np.ndarray | float) -> PETSc.Mat:
        """B (rates M)^-1 B' with the lumped mass M, which brings the right boundary conditions by itself."""
        saddle = self.saddle
        weighted = saddle.constraint.copy()
        right, left = weighted.createVecs()
        right.array_w[:] = 1 / (np.sqrt(rates * self._lumped_mass) * saddle.primal_scale.array_r)
        left.array_w[:] = 1 / saddle.multiplier_scale.array_r
        weighted.diagonalScale(left, right)
        transposed = weighted.transpose(PETSc.Mat())
        laplacian = weighted.matMult(transposed)
        laplacian.getDiagonal(left).scale(1 + 1e-6)  # It is singular in a closed domain.
        laplacian.setDiagonal(left)
        for used in (weighted, transposed, left, right):
            used.destroy()
        return laplacian


class DuctResistance:
    """The same for the one multiplier of a duct: the pressure gradient that a unit flow rate needs.

    In unidirectional flow there is no other, and with a given gradient none at all.
    """

    def __init__(self, problem: Problem, saddle: Saddle) -> None:
        self.problem = problem
        self.saddle = saddle
        self.resistance = 0.0

    def update(self, at: Evaluation | None, cycle: PETSc.PC | None = None) -> None:
        problem = self.problem
        if problem.duct.holds_flow_rate:
            density = problem.mass.mean_density(at.state.values if at else problem.data.initial)
            self.resistance = density * (damping_rate(problem, at, convects=False) if at else 1) / problem.spaces.volume

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = -self.resistance * x.array_r / self.saddle.multiplier_scale.array_r**2


def schur_approximation(problem: Problem, saddle: Saddle, reduction: Reduction) -> SchurApproximation | DuctResistance:
    has_pressure = not problem.spaces.kinematics.is_unidirectional
    return SchurApproximation(problem, saddle, reduction) if has_pressure else DuctResistance(problem, saddle)


def damping_rate(problem: Problem, at: Evaluation, *, convects: bool) -> float:
    """The rate at which the longest waves are damped, in the Jacobian at a state."""
    density = problem.mass.mean_density(at.state.values)
    friction = 32 / (_mean_fluidity(problem, at) * density * problem.spaces.length**2)  # By Poiseuille's law.
    return float(at.state.time_weight + (_convective_rate(problem, at) if convects else 0.0) + friction)


def _convective_rate(problem: Problem, at: Evaluation) -> float:
    spaces, state = problem.spaces, at.state
    speed = problem.mass.norm(state.fields["velocity"]) / np.sqrt(spaces.volume) if problem.case.convection else 0.0
    return 8 * state.inertia * speed / spaces.length


def _mean_fluidity(problem: Problem, at: Evaluation) -> float:
    spaces = problem.spaces
    return total(problem.comm, spaces.points.integral(1 / np.maximum(at.fluid.viscosity, 1e-200))) / spaces.volume


def _solve(ksp: PETSc.KSP, array: np.ndarray, vectors: tuple[PETSc.Vec, PETSc.Vec]) -> np.ndarray:
    vectors[0].array_w[:] = array
    ksp.solve(*vectors)
    return vectors[1].array_r
