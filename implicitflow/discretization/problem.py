"""The discrete problem that the solvers work on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from implicitflow.case.boundaries import Open
from implicitflow.case.schema import Case
from implicitflow.discretization.averaging import Averaging, switches, zones_of
from implicitflow.discretization.constraints import Constraints
from implicitflow.discretization.continuity import Continuity
from implicitflow.discretization.data import Data
from implicitflow.discretization.dual_material import DualMaterial
from implicitflow.discretization.equations import Equations
from implicitflow.discretization.loads import Loads
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.mass import Mass
from implicitflow.discretization.material import Material, dot
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces, global_size, owned_size, summed, with_ghosts
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.discretization.tensor_material import TensorMaterial
from implicitflow.discretization.walls import Wall
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import anywhere, total
from implicitflow.rheology.flow_curve import FlowCurve, Smoothing
from implicitflow.rheology.inspection import has_upright_part
from implicitflow.rheology.relation import VARIABLES
from implicitflow.timing import timed


@dataclass(frozen=True)
class State:
    """This rank's share of a solution. Its arrays are never changed in place."""

    primal: np.ndarray
    """The velocity, and then the further unknowns of a mixed form."""
    multipliers: np.ndarray
    carried: tuple[np.ndarray, ...]
    """What each material keeps: its stress, for all but a mixed form with continuous stress."""

    @staticmethod
    def combine(weights: Sequence[float], states: Sequence[State]) -> State:
        """A weighted sum, with the last state's carried responses."""
        primal = sum(weight * state.primal for weight, state in zip(weights, states, strict=True))
        return State(np.asarray(primal), states[-1].multipliers, states[-1].carried)


def _fluid(case: Case, spaces: Spaces, data: Data) -> Material:
    relation, coefficients = case.fluid.equation, case.fluid.coefficients
    if not relation.collinear:
        return TensorMaterial(data, spaces, relation, coefficients)
    build: dict[str, Any] = {
        "data": data,
        "points": spaces.points,
        "relation": relation,
        "coefficients": coefficients,
        "size": len(spaces.basis),
    }
    if spaces.continuous_stress and case.method == "three-field":
        return Material(**build, inverse=True)
    material = Material(**build)
    is_dual = case.fluid.definition.activation_rate is not None
    if not case.fluid.definition.keys:
        curves = [FlowCurve(relation, values) for values in material.extreme_coefficients()]
        flags = total(
            spaces.domain.comm, [any(map(has_upright_part, curves)), any(curve.yield_stress > 0 for curve in curves)]
        )
        is_dual = flags[0] and not flags[1]
    return DualMaterial(**build) if is_dual and not spaces.continuous_stress else material


class Problem:
    """Momentum, continuity and the law on one mesh, at the current time and parameters."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self.case = case
        self.comm = domain.comm
        self.spaces = spaces = Spaces(domain, case.elements)
        self.data = Data(domain, case.scope)
        self.surfaces = Surfaces(self.data, case.boundaries)
        self.constraints = Constraints(case, spaces, self.surfaces)
        self.mass = Mass(spaces, self.data, case.fluid.density)
        self.fluid = _fluid(case, spaces, self.data)
        self.walls = [Wall(spaces, self.data, *item) for item in self.surfaces.entries if item[0].wall_law]
        self.materials = [self.fluid, *(wall.material for wall in self.walls)]
        self.exact = Manufactured(case, spaces, self.surfaces, self.fluid) if case.exact else None
        self.equations = Equations(case, spaces, self.surfaces)
        self.loads = Loads(case, spaces, self.surfaces, self.exact)

        ends = np.cumsum([owned_size(f.function_space) for f in self.equations.unknowns.values()])
        self.slices = {name: slice(a, b) for name, a, b in zip(self.equations.unknowns, [0, *ends], ends, strict=False)}
        self.continuity = Continuity(spaces, self.constraints, int(ends[-1]))
        self.primal, self.multipliers = np.zeros(ends[-1]), np.zeros(self.continuity.size)
        self.body_load, self.surface_load = self.loads.body(), self.loads.surface()
        self._averaging: Averaging | None = None

    @property
    def unknowns(self) -> int:
        spaces = [self.spaces.pressure, *(f.function_space for f in self.equations.unknowns.values())]
        return sum(map(global_size, spaces)) + len(self.continuity.openings)

    def averaging(self) -> Averaging:
        """For fields at the law's points. Its zones are those of the law's coefficients, with the current data."""
        trees = [self.fluid.relation.tree, *(item.tree for item in self.fluid.coefficients.values())]
        tests = switches(trees, VARIABLES | set(self.fluid.coefficients))
        zones = zones_of(self.spaces.points, tests, self.data.values)
        if self._averaging is None or anywhere(self.comm, zones != self._averaging.zones):
            self._averaging = Averaging(self.spaces.points, zones)
        return self._averaging

    @property
    def state(self) -> State:
        return State(self.primal, self.multipliers, tuple(material.kept for material in self.materials))

    def restore(self, state: State, smoothing: Smoothing) -> None:
        """Make `state` the current one, and solve the laws there."""
        self.move_to(state.primal, state.multipliers)
        for material, kept, kinematic in zip(self.materials, state.carried, self.arguments(state.primal), strict=True):
            material.restore(kinematic, kept)
        self.smooth(smoothing)

    def move_to(self, primal: np.ndarray, multipliers: np.ndarray) -> None:
        self.primal, self.multipliers = primal, self.continuity.normalized(multipliers)
        for name, function in self.equations.unknowns.items():
            function.x.array[:] = with_ghosts(function.function_space, primal[self.slices[name]])

    def smooth(self, smoothing: Smoothing) -> None:
        """Solve the laws again with another smoothing."""
        with timed("local laws"):
            for material in self.materials:
                own = smoothing if material is self.fluid else Smoothing(smoothing.rate * self.spaces.length)
                material.state = material.solve(material.state.argument, own)

    @property
    def smoothing(self) -> Smoothing:
        return self.fluid.state.smoothing

    def velocity(self, primal: np.ndarray | None = None) -> np.ndarray:
        """The ghosted velocity in `primal`, or the current one."""
        if primal is None:
            return self.equations.unknowns["velocity"].x.array
        return with_ghosts(self.spaces.velocity, primal[self.slices["velocity"]])

    def pressure(self) -> np.ndarray:
        return with_ghosts(self.spaces.pressure, self.multipliers[: self.continuity.pressure_size])

    def arguments(self, primal: np.ndarray) -> list[np.ndarray]:
        """What each material is evaluated at."""
        spaces, name, velocity = self.spaces, self.equations.formulation.argument, self.velocity(primal)
        with timed("local laws"):
            if name == "velocity":
                bulk = spaces.strain(spaces.points, velocity)
            else:
                bulk = spaces.points.values(spaces.stress, with_ghosts(spaces.stress, primal[self.slices[name]]))
            return [bulk, *(wall.slip(velocity) for wall in self.walls)]

    def set_data(self, values: Mapping[str, float]) -> None:
        """Change the time or some parameters. Follow with `restore`."""
        changed = self.data.update(values)
        with timed("boundary values and loads"):
            parts: list[Constraints | Mass | Material] = [self.constraints, self.mass, *self.materials]
            for part in parts:
                if part.names & changed:
                    part.update()
            if self.loads.body_names & changed:
                self.body_load = self.loads.body()
            if self.loads.surface_names & changed:
                self.surface_load = self.loads.surface()

    def set_time_derivative(self, weights: Sequence[float], earlier: Sequence[State]) -> None:
        """du/dt is the sum of the weights times the earlier velocities and, last, the unknown one."""
        self.equations.rate.value = weights[-1]
        self.equations.history.x.array[:] = -self.velocity(State.combine(weights[:-1], earlier).primal)

    def find_outlets(self) -> list[int]:
        """The boundary entries by which, with the inflow prescribed, the current flow leaves the domain."""
        outlets = []
        for index, points in self._possible_outlets.items():
            flux = dot(points.values(self.spaces.velocity, self.velocity()), points.normals) * points.weights
            outlets += [index] * self.constraints.is_outlet(points.cells, flux.sum(axis=1))
        return outlets

    def damp_backflow(self, outlets: list[int]) -> None:
        for index in self._possible_outlets:
            self.equations.backflow[index].value = float(index in outlets)

    @cached_property
    def _possible_outlets(self) -> dict[int, FacetPoints]:
        return {
            index: FacetPoints.of_degree(self.spaces.domain, facets, self.spaces.degree)
            for index, (entry, facets) in enumerate(self.surfaces.entries)
            if index in self.equations.backflow and isinstance(entry, Open) and entry.backflow is None
        }

    def residual(self) -> np.ndarray:
        """The residual of the equations for the primal unknowns, in the order of `primal`. This linearises the laws."""
        with timed("local laws"):
            for material in self.materials:
                material.linearize()
        with timed("assembly"):
            parts = self.equations.residual(self.fluid.linear_response())
            parts[0] += sum(wall.residual() for wall in self.walls)
            spaces = (function.function_space for function in self.equations.unknowns.values())
            residual = np.concatenate([summed(space, part) for space, part in zip(spaces, parts, strict=True)])
            residual[self.slices["velocity"]] -= self.body_load + self.surface_load
            return residual + apply(self.continuity.matrix, self.multipliers, transpose=True)

    def unbalanced_load(self) -> np.ndarray:
        """The loads less the pressure's share of them, in the order of `primal`."""
        load = -apply(self.continuity.matrix, self.multipliers, transpose=True)
        load[self.slices["velocity"]] += self.body_load + self.surface_load
        return load

    def boundary_traction(self) -> np.ndarray:
        """The integral of (Sn - pn).v over the boundary, as the volume terms of the momentum equation give it."""
        volume = self.equations.residual(self.fluid.stress, inside_only=True)[0]
        if self.exact:
            volume += self.exact.boundary_load()
        pressure = np.where(np.arange(self.continuity.size) < self.continuity.pressure_size, self.multipliers, 0)
        gradient = apply(self.continuity.matrix, pressure, transpose=True)[self.slices["velocity"]]
        return summed(self.spaces.velocity, volume) + gradient - self.body_load

    def jacobian(self) -> PETSc.Mat:
        """The derivative of `residual` in the primal unknowns, as last linearised."""
        with timed("assembly"):
            matrix = self.equations.matrix
            matrix.zeroEntries()
            for wall in self.walls:
                wall.add_tangent(matrix)
            self.equations.add_jacobian(self.fluid.tangent())
            matrix.assemble()
            return matrix
