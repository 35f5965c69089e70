"""The linear constraints on the velocity: no divergence, and any prescribed flow rates."""

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.boundaries.pressure_drops import PressureDrops
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import owned_size
from implicitflow.discretization.equations.drift import Drift
from implicitflow.discretization.equations.duct import MULTIPLIER, DuctDrive
from implicitflow.discretization.equations.pressure_levels import PressureLevels
from implicitflow.discretization.equations.symbols import volume_integral
from implicitflow.discretization.fields import Field, GlobalField, NodalField
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.state import State
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere, offsets, total

_NO_ENTRIES = (np.zeros(0, dtype=int), np.zeros(0, dtype=int), 0.0)


class Continuity:
    """The matrix B with rows -(div u, q), and then on rank 0 one row for each number that the velocity must give.

    In order, those are the flux through each `flow-rate` boundary and each periodic side that has one, any `Drift`,
    and a duct's flow rate. Their multipliers are the boundary's uniform pressure, the drop in pressure, a force that
    is zero, and the pressure gradient. Unidirectional flow has no divergence, and so no rows for the pressure.
    """

    def __init__(
        self, case: Case, dirichlet: DirichletConditions, duct: DuctDrive, exact: Manufactured | None, primal_size: int
    ) -> None:
        self.spaces = spaces = dirichlet.spaces
        self.dirichlet = dirichlet
        self.duct, self._is_duct = duct, case.is_duct
        self.comm = comm = spaces.domain.comm
        V, Q = spaces.velocity, spaces.pressure
        has_pressure = not spaces.kinematics.is_unidirectional
        divergence = self._divergence() if has_pressure else from_triplets(comm, (0, owned_size(V)), _NO_ENTRIES)

        self.drops = PressureDrops(spaces)
        openings = [facets for entry, facets in dirichlet.surfaces.entries if entry.inflow]
        periodic = [sides.first for entry, sides in spaces.periodicity.pairs if entry.flow_rate]
        sections = [FacetPoints.of_degree(spaces.domain, facets, spaces.degree + 4) for facets in openings + periodic]
        self.section_areas = total(comm, [points.weights.sum() for points in sections])
        """Of the boundaries through which the `flow_rates` pass."""
        outflows = [spaces.outflow(points) for points in sections]
        along_duct = [-duct.unit_load] if duct.holds_flow_rate else []
        self.held_fluxes = outflows + along_duct
        """The functionals of the velocity that the case prescribes, as owned arrays."""
        self.drift = Drift(case, dirichlet, exact, self.held_fluxes)

        self.pressure_size = self.size = owned_size(Q) if has_pressure else 0
        self.fields: dict[str, Field] = {"pressure": NodalField(Q)} if has_pressure else {}
        """The multipliers' names in a state."""
        self._opening_rows = self._add_field("opening_pressures", len(openings))
        self.drop_rows = self._add_field("pressure_drops", len(periodic))
        self._drift_rows = self._add_field("drift", len(self.drift.rows))
        self.duct_rows = self._add_field(MULTIPLIER, len(along_duct))
        self.global_size = int(total(comm, self.size))

        rows = outflows + self.drift.rows + along_duct
        is_whole = not rows and not anywhere(comm, primal_size != owned_size(V))
        self.matrix: PETSc.Mat = divergence if is_whole else self._extended(divergence, rows, primal_size)
        self.levels = PressureLevels(spaces, dirichlet.compartments, self.size)
        self._mean_pressure = case.mean_pressure
        self._exact_level = exact if case.solves_with_pressure else None
        if case.mean_pressure is not None and not self.levels.has_closed_part:
            raise InputError("a boundary already sets the level of the pressure; remove this", ("mean_pressure",))

    def _add_field(self, name: str, count: int) -> np.ndarray:
        """Append some multipliers, which rank 0 holds. Returns this rank's rows of them."""
        rows = self.size + np.arange(count if self.comm.rank == 0 else 0)
        self.size += len(rows)
        if count:
            self.fields[name] = GlobalField(len(rows))
        return rows

    def _divergence(self) -> PETSc.Mat:
        spaces = self.spaces
        gradient = spaces.kinematics.gradient_form(ufl.TrialFunction(spaces.velocity))
        integrand = -ufl.TestFunction(spaces.pressure) * ufl.tr(gradient)
        form = volume_integral(spaces.domain, integrand, spaces.mass_degree - 2)
        matrix: PETSc.Mat = petsc.assemble_matrix(compile_form(form, self.comm))
        matrix.assemble()
        return matrix

    def _extended(self, divergence: PETSc.Mat, functionals: list[np.ndarray], primal_size: int) -> PETSc.Mat:
        """Add a row for each functional of the velocity, and empty columns for the unknowns that follow it."""
        comm, V = self.comm, self.spaces.velocity
        starts, velocity_starts = offsets(comm, primal_size), offsets(comm, owned_size(V))
        pointers, columns, values = divergence.getValuesCSR()
        rows = offsets(comm, self.size)[comm.rank] + np.repeat(np.arange(self.pressure_size), np.diff(pointers))
        parts = [
            (rows, columns + (starts - velocity_starts)[np.searchsorted(velocity_starts, columns, "right") - 1], values)
        ]
        first_row = comm.bcast(self.pressure_size)
        for index, functional in enumerate(functionals):
            used = np.flatnonzero(functional)
            parts.append((np.array(first_row + index), starts[comm.rank] + used, functional[used]))
        return from_triplets(comm, (self.size, primal_size), *parts)

    def flow_rates(self, values: Values) -> np.ndarray:
        """Into each `flow-rate` boundary, and then into each periodic side that has one."""
        periodic = [float(entry.flow_rate.at(values)) for entry, _ in self.spaces.periodicity.pairs if entry.flow_rate]
        return np.concatenate([self.dirichlet.at(values).flow_rates, periodic])

    def residual(self, primal: np.ndarray, values: Values) -> np.ndarray:
        residual = apply(self.matrix, primal)
        flow_rates, drift = self.flow_rates(values), self.drift.wanted(values)
        if self.comm.rank == 0:
            residual[np.concatenate([self._opening_rows, self.drop_rows])] += flow_rates
            residual[self._drift_rows] -= drift
        residual[self.duct_rows] += self.duct.flow_rate(values)
        return residual

    def gradient(self, multipliers: np.ndarray) -> np.ndarray:
        """B' times the multipliers: their term in the momentum equation, in the order of the primal vector."""
        return apply(self.matrix, multipliers, transpose=True)

    def pressure_drops(self, state: State) -> np.ndarray:
        """Across each pair of periodic sides, whether given or found."""
        found = self.comm.bcast(state.fields["pressure_drops"]) if "pressure_drops" in self.fields else np.zeros(0)
        return self.drops.all(state.values, found)

    def pressure_gradient(self, state: State) -> float:
        """By how much the pressure falls per length: along a duct, or else from one periodic side to the other."""
        return self.duct.gradient(state) if self._is_duct else self.drops.gradient(self.pressure_drops(state))

    def gradient_change(self, change: np.ndarray) -> float:
        """Of the `pressure_gradient`, with a change of the multipliers."""
        if self._is_duct:
            return total(self.comm, change[self.duct_rows].sum())
        drops = np.zeros(len(self.drops.has_flow_rate))
        drops[self.drops.has_flow_rate] = self.comm.bcast(change[self.drop_rows])
        return self.drops.gradient(drops)

    def multipliers(self, state: State) -> np.ndarray:
        """The pressure is given the periodic drops of the state's own time, which no Newton step could change."""
        parts = {name: state.fields[name] for name in self.fields}
        if self.spaces.periodicity and "pressure" in parts:
            parts["pressure"] = self.drops.imposed(parts["pressure"], self.pressure_drops(state))
        return np.concatenate([np.zeros(0), *parts.values()])

    def in_volume(self, state: State) -> np.ndarray:
        """The multipliers, with zero for those that act on the boundary."""
        multipliers = self.multipliers(state)
        multipliers[self._opening_rows] = multipliers[self.drop_rows] = 0
        return multipliers

    def mean_pressure(self, values: Values) -> float:
        """In each closed part of the domain. A law that uses the pressure needs that of any exact solution."""
        if exact := self._exact_level:
            return total(self.comm, exact.points.integral(exact.fields(values).pressure)) / self.spaces.volume
        return float(self._mean_pressure.at(values)) if self._mean_pressure else 0.0

    def split(self, multipliers: np.ndarray, values: Values) -> dict[str, np.ndarray]:
        """The multipliers by name, with the `mean_pressure` in each closed part of the domain."""
        ends = np.cumsum([len(field.zeros()) for field in self.fields.values()], dtype=int)
        parts = np.split(self.levels.normalized(multipliers, self.mean_pressure(values)), ends)
        return dict(zip(self.fields, parts, strict=False))
