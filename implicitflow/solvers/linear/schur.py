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
from implicitflow.parallel import total
from implicitflow.solvers.linear.folding import fold_space
from implicitflow.solvers.linear.reduction import Reduction
from implicitflow.solvers.linear.saddle import Saddle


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
        self._inertial = sub_solver(self._laplacian(), "pressure_laplacian_")
        self._pressures = mass.createVecs()
        self._multipliers = saddle.multiplier_scale.duplicate(), saddle.multiplier_scale.duplicate()
        self._shares = (1.0, 0.0)
        self._duct = DuctResistance(problem, saddle)

    def update(self, at: Evaluation | None) -> None:
        """For the Jacobian at a state; with none, the velocity block is the mass matrix alone."""
        viscosity = at.fluid.viscosity if at else np.ones(self.problem.spaces.points.shape)
        store_at_points(self._fluidity, 0.5 / np.maximum(viscosity[None], 1e-200))
        self._assembled_mass()
        self._shares = (
            (1.0, damping_rate(self.problem, at, convects=self.problem.case.convection)) if at else (0.0, 1.0)
        )
        self._duct.update(at)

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

    def _laplacian(self) -> PETSc.Mat:
        """B M^-1 B' with a lumped mass M, which brings the right boundary conditions by itself."""
        problem, saddle, points = self.problem, self.saddle, self.problem.spaces.points
        V, density = problem.spaces.velocity, problem.mass.density(problem.data.initial)
        shares = (points.basis(V)[0, 0] ** 2).sum(axis=1)
        masses = np.outer((points.weights * density).sum(axis=1), shares / shares.sum())
        nodes = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
        lumped = scatter_reverse(
            V, np.repeat(np.bincount(V.dofmap.list.ravel(), masses.ravel(), nodes), V.dofmap.bs).astype(float)
        )
        if self._folding:
            lumped = apply(self._folding.spread, lumped, transpose=True)
        weighted = saddle.constraint.copy()
        right, left = weighted.createVecs()
        right.array_w[:] = 1 / (np.sqrt(lumped) * saddle.primal_scale.array_r)
        left.array_w[:] = 1 / saddle.multiplier_scale.array_r
        weighted.diagonalScale(left, right)
        laplacian = weighted.matMult(weighted.transpose(PETSc.Mat()))
        laplacian.setDiagonal(laplacian.getDiagonal() * (1 + 1e-6))  # It is singular in a closed domain.
        return laplacian


class DuctResistance:
    """The same for the one multiplier of a duct: the pressure gradient that a unit flow rate needs.

    In unidirectional flow there is no other, and with a given gradient none at all.
    """

    def __init__(self, problem: Problem, saddle: Saddle) -> None:
        self.problem = problem
        self.saddle = saddle
        self.resistance = 0.0

    def update(self, at: Evaluation | None) -> None:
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
    spaces, state = problem.spaces, at.state
    speed = problem.mass.norm(state.fields["velocity"]) / np.sqrt(spaces.volume) if convects else 0.0
    fluidity = total(problem.comm, spaces.points.integral(1 / np.maximum(at.fluid.viscosity, 1e-200))) / spaces.volume
    # Poiseuille's law gives the 32.
    friction = 32 / (fluidity * problem.mass.mean_density(state.values) * spaces.length**2)
    return float(state.time_weight + 8 * state.inertia * speed / spaces.length + friction)


def _solve(ksp: PETSc.KSP, array: np.ndarray, vectors: tuple[PETSc.Vec, PETSc.Vec]) -> np.ndarray:
    vectors[0].array_w[:] = array
    ksp.solve(*vectors)
    return vectors[1].array_r
