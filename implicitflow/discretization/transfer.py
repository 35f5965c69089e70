"""States made from other data: from a velocity alone, or from a state on another mesh."""

from dataclasses import replace

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from implicitflow.discretization.dofs import node_means, with_ghosts
from implicitflow.discretization.fields import GlobalField, NodalField
from implicitflow.discretization.materials.iterates import MixedIterate
from implicitflow.discretization.points import Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.sampling import Sampling
from implicitflow.discretization.state import State
from implicitflow.meshing.domain import simplex


def with_law_stress(problem: Problem, state: State) -> State:
    """The state with every stress and strain rate made afresh from its velocity, by the law."""
    spaces, fields, values = problem.spaces, {}, problem.inputs.of(state)
    velocity = with_ghosts(spaces.velocity, state.fields["velocity"])
    if "stress" in problem.unknowns:
        nodes = Points.in_cells(spaces.domain, spaces.stress.ufl_element().basix_element.points)
        rate = spaces.strain(nodes, velocity)
        stress = problem.fluid.stress_at(nodes, rate, values, state.regularization)
        tensors = {"stress": stress, "strain_rate": rate}
        fields = {
            name: node_means(spaces.stress, tensors[name]).ravel() for name in tensors if name in problem.unknowns
        }
    rates = [spaces.strain(spaces.points, velocity), *(wall.slip(velocity) for wall in problem.walls)]
    for material, rate in zip(problem.materials, rates, strict=True):
        if material.kind is MixedIterate:
            fields[material.name] = rate
        else:
            fields[material.name] = material.stress_at(material.points, rate, values, state.regularization)
    return state.with_fields(fields)


def transfer(state: State, source: Problem, target: Problem) -> State:
    """Move a state to the same case on another mesh of the same domain, which may be shared out differently.

    Nothing is lost where the target's cells lie inside the source's. Otherwise the result is a first guess: it is
    not quite divergence-free, and Newton's first step mends that. A wall's stress is found afresh from its slip.
    """
    mover, fields = _Mover(source, target), {}
    for name, values in state.fields.items():
        old, new = source.fields[name], target.fields[name]
        if isinstance(old, NodalField) and isinstance(new, NodalField):
            nodes = Points.in_cells(target.spaces.domain, new.space.ufl_element().basix_element.points)
            function = fem.Function(old.space)
            function.x.array[:] = with_ghosts(old.space, values)
            fields[name] = node_means(new.space, mover.at(nodes, function)).ravel()
        elif isinstance(old, GlobalField) and name not in source.inlet_fields:
            fields[name] = values
    moved = replace(state, fields=fields)
    for inlet in target.inlets:
        moved = inlet.traced(moved)

    fluid, spaces = source.fluid.name, source.spaces
    if fluid not in state.fields:
        return moved
    # In a plug the strain rate says nothing of the stress, so the fluid's own field must be carried over.
    polynomial = fem.Function(spaces.space(spaces.broken_stress_element, (len(spaces.basis),)))
    coefficients = np.moveaxis(state.fields[fluid] @ spaces.stress_fit, 0, -1)
    polynomial.x.array.reshape(-1, len(spaces.basis))[polynomial.function_space.dofmap.list] = coefficients
    by_law = with_law_stress(target, moved).fields
    walls = {wall.material.name: by_law[wall.material.name] for wall in target.walls}
    return moved.with_fields({fluid: mover.at(target.spaces.points, polynomial), **walls})


class _Mover:
    """Evaluates functions of the source's mesh in the target's cells.

    They are sampled at points strictly inside those cells, and a polynomial is laid through the samples. A point on
    a facet could fall on either side of a jump, or just outside a curved boundary.
    """

    def __init__(self, source: Problem, target: Problem) -> None:
        domain, variant = target.spaces.domain, basix.LagrangeVariant.gl_centroid
        degree = max(target.spaces.degree, target.spaces.stress_degree)
        self._element = basix.ufl.element(
            "Lagrange", simplex(domain.dim), degree, lagrange_variant=variant, discontinuous=True
        ).basix_element
        samples = Points.in_cells(domain, self._element.points).x
        self._sampling = Sampling(source.spaces.domain, samples.transpose(1, 2, 0))

    def at(self, points: Points, function: fem.Function) -> np.ndarray:
        return points.of_nodal(self._element, self._sampling.values(function.function_space, function.x.array))
