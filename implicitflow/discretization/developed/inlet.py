"""One developed inlet, as all ranks see it: it carries profiles between the flow's nodes and the endless duct."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import basix
import numpy as np

from implicitflow.case.schema import Case
from implicitflow.discretization import elements
from implicitflow.discretization.boundaries.frames import facet_nodes, node_sums
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Values
from implicitflow.discretization.developed.duct import EndlessDuct, FieldNames
from implicitflow.discretization.developed.nodes import InletNodes
from implicitflow.discretization.developed.section import Gathering, gather_section
from implicitflow.discretization.developed.slab import Slab, facet_lattice, interpolation
from implicitflow.discretization.developed.slab_case import section_degree, slab_case
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.fields import GlobalField
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State, history_of
from implicitflow.discretization.transport.scalars import Scalars
from implicitflow.errors import InputError
from implicitflow.meshing.domain import Domain, barycentric, facet_corners
from implicitflow.parallel import together

if TYPE_CHECKING:
    from implicitflow.discretization.problem import Problem


class DevelopedInlet:
    """A state lacks the inlet's `fields` until its duct has been solved. Every method is collective."""

    def __init__(
        self,
        number: int,
        case: Case,
        surfaces: Surfaces,
        spaces: Spaces,
        nodes: InletNodes,
        scalars: Scalars,
        make_problem: Callable[[Case, Domain], Problem],
    ) -> None:
        self.entry = nodes.entry
        self.names = FieldNames.of_inlet(number)
        self.comm = spaces.domain.comm
        self._spaces = spaces
        self._nodes = nodes
        domain, degree = spaces.domain, section_degree(case, spaces.domain.dim)
        self._gathering = Gathering(domain, nodes.facets)
        section = gather_section(surfaces, nodes.facets, self._gathering)

        at_inlet = scalars.given_on(nodes.facets, self.entry)
        self._duct: EndlessDuct | None = None
        with together(self.comm):
            if self.comm.rank == 0:
                slab = Slab(section, nodes.plane, surfaces)
                duct_case = slab_case(case, self.entry, surfaces, slab, at_inlet)
                self._duct = self._naming_errors(
                    lambda: EndlessDuct(make_problem(duct_case, slab.domain), slab, self.names)
                )
        sizes = self._duct.sizes if self._duct else (0, 0, 0)
        self.fields = {name: GlobalField(size) for name, size in zip(self.names, sizes, strict=True)}

        lattice = facet_lattice(elements.lagrange(domain.dim, degree).basix_element)
        self._lattice = FacetPoints.on(domain, nodes.facets, lattice)
        """The section's nodes on this rank's facets."""
        on_facets = _nodes_in_facets(spaces.velocity.ufl_element().basix_element)
        self._to_own_nodes = interpolation(lattice, degree, on_facets)[self._lattice.facets]
        self._own_nodes = facet_nodes(spaces, nodes.facets)

    def on_duct[T](self, work: Callable[[EndlessDuct], T]) -> T | None:
        """Do some work on the rank that holds the duct. The others get None, or the same `InputError`."""
        duct = self._duct
        with together(self.comm):
            return self._naming_errors(lambda: work(duct)) if duct else None

    def check_data(self, values: Values) -> None:
        def check(duct: EndlessDuct) -> None:
            duct.problem.check_data(values)
            duct.check_walls(values)

        self.on_duct(check)

    def reshaping(self, state: State) -> np.ndarray | float:
        """What the state's profile adds to the uniform inflow of `DirichletConditions`, at the owned nodes."""
        if self.names.velocity not in state.fields:
            return 0.0
        by_facet = None
        if duct := self._duct:
            by_facet = state.fields[self.names.velocity].reshape(-1, duct.components)[duct.velocities.facet_nodes]
        values = self._to_own_nodes @ self._gathering.scatter(by_facet)
        counted = np.concatenate([np.ones((*self._own_nodes.shape, 1)), values], axis=-1)
        sums = node_sums(self._spaces, self._own_nodes, counted)
        return self._nodes.reshaping(sums[:, 1:] / np.maximum(sums[:, :1], 1)).ravel()

    def traced(self, state: State) -> State:
        """The state with the inlet's velocity and history taken from the flow's own, as after a change of mesh."""
        for of_flow, name in (("velocity", self.names.velocity), (history_of("velocity"), self.names.history)):
            if of_flow in state.fields:
                state = state.with_fields({name: self._trace(state.fields[of_flow])})
        return state

    def _trace(self, velocity: np.ndarray) -> np.ndarray:
        space = self._spaces.velocity
        by_facet = self._gathering.gather(np.moveaxis(self._lattice.values(space, with_ghosts(space, velocity)), 0, -1))
        trace = self.fields[self.names.velocity].zeros()
        if duct := self._duct:
            trace.reshape(-1, duct.components)[duct.velocities.facet_nodes] = by_facet
        return trace

    def _naming_errors[T](self, work: Callable[[], T]) -> T:
        try:
            return work()
        except InputError as error:
            where = f"in the endless duct of the inlet {self.entry.name}, along which nothing varies"
            raise InputError(f"{where}, {error.message}", error.key or self.entry.key) from None


def _nodes_in_facets(element: basix.finite_element.FiniteElement) -> np.ndarray:
    """For each facet of the cell, the element's nodes on it, as points of the reference facet."""
    dim = element.points.shape[1]
    pairs = zip(element.entity_closure_dofs[dim - 1], facet_corners(dim), strict=True)
    return np.array([barycentric(element.points[nodes])[:, corners[1:]] for nodes, corners in pairs])
