"""The discrete problem that the solvers work on: from a state to its residual and its Jacobian."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.boundaries.outlets import Outlets
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.boundaries.walls import Wall
from implicitflow.discretization.data import Data, Values
from implicitflow.discretization.developed.inlet import DevelopedInlet
from implicitflow.discretization.dofs import global_size, owned_size, scatter_reverse, with_ghosts
from implicitflow.discretization.equations import unknowns
from implicitflow.discretization.equations.assembly import Equations
from implicitflow.discretization.equations.constitutive import formulation
from implicitflow.discretization.equations.continuity import Continuity
from implicitflow.discretization.equations.duct import DuctDrive
from implicitflow.discretization.equations.loads import Loads
from implicitflow.discretization.equations.local_projection import LocalProjection
from implicitflow.discretization.equations.stabilization import Stabilization
from implicitflow.discretization.fields import Field, NodalField
from implicitflow.discretization.inputs import Inputs
from implicitflow.discretization.kinematics import kinematics_of
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.mass import Mass
from implicitflow.discretization.materials.averaged import law_averaging, scalar_averaging
from implicitflow.discretization.materials.iterates import Iterate
from implicitflow.discretization.materials.material import fluid_material
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import STEP_ERROR, State, history_of, step_error_of
from implicitflow.discretization.transport.equations import Transport
from implicitflow.discretization.transport.scalars import Scalars
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import anywhere
from implicitflow.timing import timed


@dataclass(frozen=True)
class Evaluation:
    """A state, with what follows from it at the nodes and at the quadrature points."""

    state: State
    ghosted: Mapping[str, np.ndarray]
    """The unknowns and their histories, with ghost entries."""
    iterates: Sequence[Iterate]
    """One for each of the problem's materials."""
    values: Values
    """Those with which the laws were solved: the state's own, and the fields that `Inputs` adds."""

    @property
    def fluid(self) -> Iterate:
        return self.iterates[0]


class Problem:
    """Momentum, continuity and the law on one mesh. It holds no solution: its methods are functions of a state.

    The linear algebra sees two vectors. The *primal* one is the unknowns one after another, the velocity first.
    The *multipliers* are the pressure, and then one for each flow rate or other number that the velocity must give.
    Every method is collective.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        kinematics = kinematics_of(case, domain)
        # With no convective term, the solvers need take no care over it.
        if kinematics.is_unidirectional or not case.fluid.has_inertia:
            case = case.model_copy(update={"convection": False})
        self.case = case
        self.comm = domain.comm
        self.data = Data(domain, case.scope, kinematics.directions)
        self.surfaces = surfaces = Surfaces(self.data, case.boundaries)
        self.spaces = spaces = Spaces(kinematics, case.elements, surfaces.periodicity)
        self.dirichlet = DirichletConditions(case, spaces, surfaces)
        self.mass = Mass(spaces, self.data, case.fluid.density)

        self.scalars = Scalars(case, spaces, surfaces)
        self.flow_inputs = case.flow_inputs
        input_spaces = dict.fromkeys(self.scalars.names, self.scalars.space)
        input_spaces |= {"p": spaces.pressure} if "p" in self.flow_inputs else {}
        self.inputs = Inputs(case, input_spaces, self.scalars.first_guess)
        self.fluid = fluid_material(case, spaces, self.data, self.inputs.guessed(self.data.initial))
        with_friction = [(entry, facets) for entry, facets in surfaces.entries if entry.wall_law]
        self.walls = [Wall(f"wall_stress_{n}", spaces, self.data, *wall) for n, wall in enumerate(with_friction)]
        self.materials = [self.fluid, *(wall.material for wall in self.walls)]
        self.averaging = law_averaging(self.fluid.coefficients)
        self.scalar_averaging = {name: scalar_averaging(case, name, spaces.points) for name in case.scalars}
        self.exact = Manufactured(case, spaces, surfaces, self.fluid) if case.exact else None

        self.formulation = formulation(case.method, continuous_stress=spaces.continuous_stress)
        parts = unknowns.Ingredients(case, spaces, surfaces, self.dirichlet, self.mass, self.formulation)
        self.unknowns = {unknown.name: unknown for make in unknowns.UNKNOWNS for unknown in make(parts)}
        self.slices: dict[str, slice] = {}
        """Where each unknown lies in this rank's primal vector."""
        self.primal_size = 0
        for name, unknown in self.unknowns.items():
            self.slices[name] = slice(self.primal_size, self.primal_size + owned_size(unknown.space))
            self.primal_size = self.slices[name].stop

        self.equations = Equations(case, spaces, surfaces, self.unknowns, self.formulation.law_argument)
        is_stabilized = case.convection and case.stabilization
        self._stabilization = Stabilization(case, spaces, self.fluid) if is_stabilized else None
        self.duct = DuctDrive(case, spaces)
        self.continuity = Continuity(case, self.dirichlet, self.duct, self.exact, self.primal_size)
        self.loads = Loads(case, spaces, surfaces, self.exact, self.duct, self.continuity.drops, self.inputs)
        self.outlets = Outlets(spaces, self.dirichlet, self.equations.openings)
        self.solved = self.unknowns | self.scalars.unknowns
        """The unknowns of the primal vector, and then the scalars, which have a vector of their own."""
        self.histories = {history_of(name): unknown for name, unknown in self.solved.items() if unknown.has_history}
        materials = {material.name: material.field for material in self.materials}
        pressures = {"pressure": NodalField(spaces.pressure), **self.continuity.fields}
        self.fields: dict[str, Field] = {**self.solved, **pressures, **materials, **self.histories}
        """What each name in a state stands for. A steady state has no histories."""
        self.inlets = [
            DevelopedInlet(number, case, surfaces, spaces, nodes, self.scalars, Problem)
            for number, nodes in enumerate(self.dirichlet.inlets)
        ]
        self.inlet_fields = {name: field for inlet in self.inlets for name, field in inlet.fields.items()}
        self.fields |= self.inlet_fields | {STEP_ERROR: self.unknowns["velocity"]}
        self.step_errors = {step_error_of(name): unknown for name, unknown in self.scalars.unknowns.items()}
        self.fields |= self.step_errors
        self.transport = Transport(self) if self.scalars else None
        self._last: Evaluation | None = None
        self.check_data(self.data.initial)

    @property
    def size(self) -> int:
        """The rows of the linear system, over all ranks."""
        return sum(global_size(unknown.space) for unknown in self.solved.values()) + self.continuity.global_size

    @property
    def is_coupled(self) -> bool:
        """Whether a field other than the flow's own is solved for with it."""
        return sum(unknown.norm is not None for unknown in self.solved.values()) > 1

    def check_data(self, values: Values) -> None:
        """Raise an `InputError` if any of the case's data are invalid at this time or for these parameters."""
        self.dirichlet.at(values)
        self.duct.flow_rate(values)
        self.continuity.flow_rates(values)
        self.mass.density(values)
        self.continuity.mean_pressure(values)
        for material in self.materials:
            material.coefficients.curve(self.inputs.guessed(values))
        load = self.loads.total(self.rest(values))
        if not self.loads.buoyancy:  # That may come into balance as the scalars do.
            self.continuity.drift.check_balance(load)
        for inlet in self.inlets:
            inlet.check_data(values)

    def rest(self, values: Values) -> State:
        """The fluid at rest, and any other unknown at its initial values."""
        added_later = {*self.histories, *self.inlet_fields, STEP_ERROR, *self.step_errors}
        fields = {name: field.zeros() for name, field in self.fields.items() if name not in added_later}
        initial = {name: unknown.initial(values) for name, unknown in self.unknowns.items() if unknown.initial}
        return State(fields | initial | (self.scalars.first_guess(values) if self.scalars else {}), values)

    def admissible(self, state: State) -> State:
        """With periodic scalars, and the pressure at its level. No Newton step would mend either."""
        fields = {name: self.scalars.images.means(state.fields[name]) for name in self.scalars.names}
        if self.case.mean_pressure or self.case.solves_with_pressure:
            fields |= self.continuity.split(self.continuity.multipliers(state), state.values)
        return state.with_fields(fields)

    def law_fault(self, at: Evaluation) -> str | None:
        """Why a law is undefined at a state, if the fields that it uses are to blame."""
        for material, iterate in zip(self.materials, at.iterates, strict=True):
            is_undefined, inputs = np.isnan(iterate.viscosity), material.coefficients.inputs
            if inputs and anywhere(self.comm, is_undefined):
                found = [
                    f"{name} = {v:.6g}" for name in inputs for v in at.values[name](material.points)[is_undefined][:1]
                ]
                where = next(filter(None, self.comm.allgather(" and ".join(found))))
                keys = material.coefficients.out_of_range(at.values)
                what = f"'{keys[0].text}' is no valid {keys[0].key[-1]}" if keys else "the law gives no stress"
                return f"{what} at {where}; guard it with max(...), or give a scalar other `initial` values or `bounds`"
        return None

    def split(self, primal: np.ndarray) -> dict[str, np.ndarray]:
        return {name: primal[part] for name, part in self.slices.items()}

    def primal(self, state: State) -> np.ndarray:
        return np.concatenate([state.fields[name] for name in self.unknowns])

    def ghosted(self, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Those of the fields that the forms hold, with their ghost entries."""
        nodal = self.unknowns | {history_of(name): u for name, u in self.unknowns.items() if u.has_history}
        return {name: with_ghosts(unknown.space, fields[name]) for name, unknown in nodal.items() if name in fields}

    def law_arguments(self, ghosted: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """What some unknowns, or a change of them, give each material at its points. This is linear."""
        spaces, name = self.spaces, self.formulation.law_argument
        with timed("local laws"):
            if name == "velocity":
                in_fluid = spaces.strain(spaces.points, ghosted[name])
            else:
                in_fluid = spaces.points.values(spaces.stress, ghosted[name])
            return [in_fluid, *(wall.slip(ghosted["velocity"]) for wall in self.walls)]

    def evaluate(self, state: State) -> Evaluation:
        """Solve the laws at a state. The last answer is kept, so asking again costs nothing."""
        last, values = self._last, self.inputs.of(state)
        if last is None or last.state.fields is not state.fields:
            ghosted: Mapping[str, np.ndarray] = self.ghosted(state.fields)
            arguments = self.law_arguments(ghosted)
        elif (last.values, last.state.regularization) == (values, state.regularization):
            return replace(last, state=state)
        else:
            ghosted, arguments = last.ghosted, [iterate.from_unknowns for iterate in last.iterates]
        with timed("local laws"):
            iterates = [
                material.iterate(argument, state.fields[material.name], values, state.regularization)
                for material, argument in zip(self.materials, arguments, strict=True)
            ]
        self._last = Evaluation(state, ghosted, iterates, values)
        return self._last

    def moved(
        self,
        at: Evaluation,
        primal: np.ndarray,
        multipliers: np.ndarray,
        iterates: Sequence[Iterate],
        others: Mapping[str, np.ndarray] | None = None,
    ) -> State:
        """The state after a change of the unknowns, for which the line search has already solved the laws.

        Keeping those solutions does more than save time. In a plug, a strain rate found afresh from the velocity
        is mostly rounding error, whereas the old rate plus its change is good to nearly every digit.
        `others` are further new fields. If the laws use them, `evaluate` solves those again, at the same rates.
        """
        state = at.state
        unknowns = {name: state.fields[name] + change for name, change in self.split(primal).items()}
        pressures = self.continuity.split(self.continuity.multipliers(state) + multipliers, state.values)
        stored = {material.name: iterate.stored for material, iterate in zip(self.materials, iterates, strict=True)}
        state = state.with_fields(unknowns | pressures | stored | dict(others or {}))
        self._last = Evaluation(state, {**at.ghosted, **self.ghosted(unknowns)}, iterates, at.values)
        return state

    def stabilization(self, at: Evaluation) -> Iterable[LocalProjection]:
        """The terms that stabilise the convection, on those of this rank's cells that have them, in batches."""
        if self._stabilization is None:
            return ()
        density = at.state.inertia * self.mass.density(at.state.values)
        return self._stabilization.terms(at.ghosted["velocity"], at.fluid, density)

    def residual(self, at: Evaluation) -> np.ndarray:
        """Of the unknowns' equations, in the order of the primal vector."""
        state = at.state
        with timed("assembly"):
            parts = self.equations.residuals(state, at.ghosted, at.fluid.linear_value())
            for wall, iterate in zip(self.walls, at.iterates[1:], strict=True):
                parts[0] += wall.residual(iterate)
            for terms in self.stabilization(at):
                terms.add_residual(parts[0])
            spaces = [unknown.space for unknown in self.unknowns.values()]
            residual = np.concatenate([scatter_reverse(space, part) for space, part in zip(spaces, parts, strict=True)])
            return residual - self.unbalanced_load(state)

    def jacobian(self, at: Evaluation) -> PETSc.Mat:
        """The derivative of `residual` in the primal vector. The matrix is the same object every time."""
        with timed("local laws"):
            value, derivative = at.fluid.linear_value(), at.fluid.linear_derivative()
        with timed("assembly"):
            matrix = self.equations.matrix
            self.equations.set_jacobian(at.state, at.ghosted, value, derivative)
            for wall, iterate in zip(self.walls, at.iterates[1:], strict=True):
                wall.add_tangent(iterate, matrix)
            for terms in self.stabilization(at):
                terms.add_jacobian(matrix)
            matrix.assemble()
            return matrix

    def violation(self, state: State) -> np.ndarray:
        """The change of the primal vector that would make it periodic and meet the essential boundary conditions."""
        changes = []
        for name, unknown in self.unknowns.items():
            field, conditions = state.fields[name], unknown.conditions
            change = conditions.violation(field, state.values) if conditions else np.zeros(len(field))
            for inlet in self.inlets if name == "velocity" else ():
                change += inlet.reshaping(state)
            if self.spaces.periodicity:
                images, wanted = self.spaces.periodicity.images(unknown.space), field + change
                change += images.means(wanted, conditions.fixed if conditions else None) - wanted
            changes.append(change)
        return np.concatenate(changes)

    def unbalanced_load(self, state: State) -> np.ndarray:
        """The loads less the pressure's share of them, in the order of the primal vector."""
        load = -self.continuity.gradient(self.continuity.multipliers(state))
        load[self.slices["velocity"]] += self.loads.total(state)
        return load

    def boundary_traction(self, at: Evaluation) -> np.ndarray:
        """The integral of (Sn - pn).v over the boundary, as the volume terms of the momentum equation give it."""
        state = at.state
        volume = self.equations.residuals(replace(state, backflow={}), at.ghosted, at.fluid.stress)[0]
        for terms in self.stabilization(at):
            terms.add_residual(volume)
        if self.exact:
            volume += self.exact.boundary_load(state.values)
        gradient = self.continuity.gradient(self.continuity.in_volume(state))[self.slices["velocity"]]
        return scatter_reverse(self.spaces.velocity, volume) + gradient - self.loads.body(state)
