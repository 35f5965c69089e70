"""The endless duct behind one inlet, and its part of the flow's state. All of this is serial."""

from __future__ import annotations

from dataclasses import astuple, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from implicitflow.discretization.boundaries.rigid_motions import RigidMotions
from implicitflow.discretization.data import Values
from implicitflow.discretization.developed.invariant import InvariantFields
from implicitflow.discretization.developed.slab import Slab
from implicitflow.discretization.developed.slab_case import may_flow_across
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.state import HomotopyState, Scales, State, history_of
from implicitflow.errors import InputError
from implicitflow.rheology.flow_curve import Regularization

if TYPE_CHECKING:
    from implicitflow.discretization.problem import Problem

_LEAK = 1e-3
"""The mean speed at which fluid may cross the walls, as a share of their own speed, before that counts as meant."""
_SETTINGS = 5
"""The numbers in a regularisation and a homotopy state."""


class FieldNames(NamedTuple):
    """The fields that one inlet has in the flow's state."""

    velocity: str
    """At the section's nodes."""
    history: str
    iterate: str
    """What else Newton's method needs to go on from that velocity: its settings, and the materials' own fields."""

    @classmethod
    def of_inlet(cls, number: int) -> FieldNames:
        velocity = f"inlet_velocity_{number}"
        return cls(velocity, history_of(velocity), f"inlet_iterate_{number}")


class EndlessDuct:
    """A problem on a slab, with the fields that it admits."""

    def __init__(self, problem: Problem, slab: Slab, names: FieldNames) -> None:
        self.problem = problem
        self.names = names
        spaces = problem.spaces
        self.components = spaces.kinematics.components
        self.axis = spaces.kinematics.embedded(slab.plane.axis)
        self.is_axial = not may_flow_across(problem.case, slab.domain.dim)
        held_components = problem.dirichlet.fixed.reshape(-1, self.components).sum(axis=1)
        self.velocities = InvariantFields(slab, spaces.velocity, precedence=held_components)
        self.pressures = InvariantFields(slab, spaces.pressure)
        self.patch_of_pressure = self.pressures.patches()
        self._cell_order = np.argsort(slab.domain.cell_ids)
        self._rows = [material.field.to_rows(material.field.zeros()).shape for material in problem.materials]
        if not (self.is_axial or problem.case.time or problem.case.penalty):
            self._check_held()

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Of the fields in `names`."""
        velocity = len(self.velocities.dofs) * self.components
        return velocity, velocity, _SETTINGS + sum(int(np.prod(shape)) for shape in self._rows)

    def on_section(self, velocity: np.ndarray) -> np.ndarray:
        return velocity.reshape(-1, self.components)[self.velocities.dofs].ravel()

    def on_slab(self, velocity: np.ndarray) -> np.ndarray:
        return (self.velocities.extension @ velocity.reshape(-1, self.components)).ravel()

    def posed_by(self, flow: State) -> State:
        """The duct's equation at the time and the time step of the flow's, with what that knows of its solution."""
        names = self.names
        state = self.problem.rest(flow.values)
        state = replace(state, time_weight=flow.time_weight, force_quadrature=flow.force_quadrature)
        nodal = {"velocity": names.velocity, history_of("velocity"): names.history}
        state = state.with_fields({own: self.on_slab(flow.fields[n]) for own, n in nodal.items() if n in flow.fields})
        return self._with_iterate(state, flow.fields[names.iterate]) if names.iterate in flow.fields else state

    def stored(self, state: State) -> dict[str, np.ndarray]:
        """The fields by which the flow's state holds one of the duct's."""
        homotopy = state.homotopy
        settings = [*state.regularization[:2], *astuple(homotopy.reference), homotopy.level]
        rows = [material.field.to_rows(state.fields[material.name]) for material in self.problem.materials]
        iterate = np.concatenate([settings, *(part[self._cell_order].ravel() for part in rows)])
        return {self.names.velocity: self.on_section(state.fields["velocity"]), self.names.iterate: iterate}

    def _with_iterate(self, state: State, iterate: np.ndarray) -> State:
        rate, stress, reference_rate, reference_stress, level = iterate[:_SETTINGS].tolist()
        homotopy = HomotopyState(Scales(reference_rate, reference_stress), level)
        fields, start = {}, _SETTINGS
        for material, shape in zip(self.problem.materials, self._rows, strict=True):
            rows = np.empty(shape)
            rows[self._cell_order] = iterate[start : start + rows.size].reshape(shape)
            fields[material.name] = material.field.from_rows(rows)
            start += rows.size
        return replace(state.with_fields(fields), regularization=Regularization(rate, stress), homotopy=homotopy)

    def _check_held(self) -> None:
        """A steady flow across the duct is undecided if its walls let the fluid turn or slide as a whole."""
        rigid = RigidMotions(self.problem.dirichlet, [])
        for piece in np.flatnonzero(rigid.is_loose_despite_friction()):
            for motion in rigid.free(int(piece)):
                by_node = motion.reshape(-1, self.components)
                across = by_node - np.outer(by_node @ self.axis, self.axis)
                if np.abs(across).max() > 0.1 * np.abs(by_node).max():
                    raise InputError(
                        "no wall stops the fluid from turning or sliding sideways as a whole, so its steady flow is "
                        "undecided. Give a wall some friction, or give the inlet a velocity"
                    )

    def check_walls(self, values: Values) -> None:
        """Fluid may cross the duct from one wall to another, but what the walls add must also leave through them."""
        problem, spaces = self.problem, self.problem.spaces
        prescribed = problem.dirichlet.at(values)
        if not prescribed.speed:
            return
        velocity = self.on_slab(self.on_section(prescribed.velocity))
        sources = apply(problem.continuity.matrix, velocity)[: problem.continuity.pressure_size]
        net_fluxes = np.bincount(self.patch_of_pressure, self.pressures.extension.T @ sources)
        if np.abs(net_fluxes).max() > _LEAK * prescribed.speed * 4 * spaces.volume / spaces.length:
            raise InputError(
                "the velocity of the walls at its rim carries a net flux through them, so no flow can develop between "
                "them. Let the walls beside the inlet move along the duct or round it, or give the inlet a velocity"
            )
