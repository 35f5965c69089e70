"""The linear constraints on the velocity: no divergence, and any prescribed flow rates."""

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import global_numbers, owned_size
from implicitflow.discretization.equations.duct import MULTIPLIER, DuctDrive
from implicitflow.discretization.equations.pressure_levels import PressureLevels
from implicitflow.discretization.equations.symbols import volume_integral
from implicitflow.discretization.fields import Field, GlobalField, NodalField
from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State
from implicitflow.parallel import anywhere, offsets, total

_NO_ENTRIES = (np.zeros(0, dtype=int), np.zeros(0, dtype=int), 0.0)


class Continuity:
    """The matrix B with rows -(div u, q), and then on rank 0 one row of outward flux for each flow rate.

    The multipliers are the pressure, and the uniform pressure on each `flow-rate` boundary. A duct's flow rate
    comes last, with its pressure gradient. Unidirectional flow has no divergence, and so no rows for the pressure.
    """

    def __init__(self, spaces: Spaces, dirichlet: DirichletConditions, duct: DuctDrive, primal_size: int) -> None:
        self.spaces = spaces
        self.dirichlet = dirichlet
        self.duct = duct
        self.comm = comm = spaces.domain.comm
        V, Q = spaces.velocity, spaces.pressure
        has_pressure = not spaces.kinematics.is_unidirectional
        divergence = self._divergence() if has_pressure else from_triplets(comm, (0, owned_size(V)), _NO_ENTRIES)

        self.openings = [facets for entry, facets in dirichlet.surfaces.entries if entry.inflow]
        self.pressure_size = owned_size(Q) if has_pressure else 0
        opening_count, duct_count = (len(self.openings), int(duct.holds_flow_rate)) if comm.rank == 0 else (0, 0)
        self._opening_rows = slice(self.pressure_size, self.pressure_size + opening_count)
        self.duct_rows = slice(self._opening_rows.stop, self._opening_rows.stop + duct_count)
        self.size = self.duct_rows.stop
        self.global_size = int(total(comm, self.size))
        self.opening_areas = np.zeros(len(self.openings))
        is_whole = not anywhere(comm, (self.size, primal_size) != (self.pressure_size, owned_size(V)))
        self.matrix: PETSc.Mat = divergence if is_whole else self._extended(divergence, primal_size)
        self.levels = PressureLevels(spaces, dirichlet.compartments, self.size)
        self.fields: dict[str, Field] = {"pressure": NodalField(Q)} if has_pressure else {}
        """The multipliers' names in a state."""
        if self.openings:
            self.fields["opening_pressures"] = GlobalField(opening_count)
        if duct.holds_flow_rate:
            self.fields[MULTIPLIER] = GlobalField(duct_count)

    def _divergence(self) -> PETSc.Mat:
        spaces = self.spaces
        gradient = spaces.kinematics.gradient_form(ufl.TrialFunction(spaces.velocity))
        integrand = -ufl.TestFunction(spaces.pressure) * ufl.tr(gradient)
        form = volume_integral(spaces.domain, integrand, spaces.mass_degree - 2)
        matrix: PETSc.Mat = petsc.assemble_matrix(compile_form(form, self.comm))
        matrix.assemble()
        return matrix

    def _extended(self, divergence: PETSc.Mat, primal_size: int) -> PETSc.Mat:
        """Add the rows of the flow rates, and empty columns for the unknowns that follow the velocity."""
        comm, V = self.comm, self.spaces.velocity
        starts, velocity_starts = offsets(comm, primal_size), offsets(comm, owned_size(V))
        pointers, columns, values = divergence.getValuesCSR()
        rows = offsets(comm, self.size)[comm.rank] + np.repeat(np.arange(self.pressure_size), np.diff(pointers))
        parts = [
            (rows, columns + (starts - velocity_starts)[np.searchsorted(velocity_starts, columns, "right") - 1], values)
        ]
        numbers = global_numbers(V, starts[comm.rank])
        for index, facets in enumerate(self.openings):
            points = FacetPoints.of_degree(self.spaces.domain, facets, self.spaces.degree + 4)
            flux = points.assemble_vector(V, self.spaces.normals(points))
            parts.append((np.array(comm.bcast(self.pressure_size) + index), numbers[flux != 0], flux[flux != 0]))
            self.opening_areas[index] = total(comm, points.weights.sum())
        if self.duct.holds_flow_rate:
            along = np.flatnonzero(self.duct.unit_load)
            parts.append((np.array(comm.bcast(self.duct_rows.start)), numbers[along], -self.duct.unit_load[along]))
        return from_triplets(comm, (self.size, primal_size), *parts)

    def residual(self, primal: np.ndarray, values: Values) -> np.ndarray:
        residual, flow_rates = apply(self.matrix, primal), self.dirichlet.at(values).flow_rates
        if self.comm.rank == 0:
            residual[self._opening_rows] += flow_rates
        residual[self.duct_rows] += self.duct.flow_rate(values)
        return residual

    def gradient(self, multipliers: np.ndarray) -> np.ndarray:
        """B' times the multipliers: their term in the momentum equation, in the order of the primal vector."""
        return apply(self.matrix, multipliers, transpose=True)

    def multipliers(self, state: State) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(state.fields[name] for name in self.fields)])

    def in_volume(self, state: State) -> np.ndarray:
        """The multipliers, with zero for those that act on the boundary."""
        multipliers = self.multipliers(state)
        multipliers[self._opening_rows] = 0
        return multipliers

    def split(self, multipliers: np.ndarray) -> dict[str, np.ndarray]:
        """The multipliers by name, with a pressure of zero mean in each closed part of the domain."""
        ends = np.cumsum([len(field.zeros()) for field in self.fields.values()], dtype=int)
        parts = np.split(self.levels.normalized(multipliers), ends)
        return dict(zip(self.fields, parts, strict=False))
