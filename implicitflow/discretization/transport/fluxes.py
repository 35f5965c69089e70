"""What is conducted through the boundary, from the residual of a scalar's equation."""

import numpy as np

from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.transport.equations import Transport
from implicitflow.discretization.transport.state_variables import StateVariables
from implicitflow.discretization.transport.terms import Balance, PrescribedValue
from implicitflow.parallel import total


class BoundaryFlux:
    """The outward flux of one scalar through some facets. Over the whole boundary it closes the scalar's balance.

    At a node with a prescribed value, the residual of the cells' terms is the flux through all the facets that meet
    there. Each facet takes its own estimate of that, and a share by area of what the estimates leave over.
    """

    def __init__(self, transport: Transport, scalar: str, facets: np.ndarray) -> None:
        self.transport = transport
        self.scalar = scalar
        scalars, problem = transport.scalars, transport.problem
        self._facets, held = facets, scalars.held_facets(scalar)
        # What leaves by one periodic side enters by the other, so those count only if they are asked for.
        self._estimated = held | (facets & problem.spaces.periodicity.facets)
        self._held = held
        own, every = (
            scalars.node_sums(part, transport.on_facets(part).weights.sum(axis=1)) for part in (held & facets, held)
        )
        self._share = own / np.where(every > 0, every, np.inf)

    def __call__(self, current: StateVariables) -> float:
        transport, space = self.transport, self.transport.scalars.space
        terms = [term for term in transport.terms if term.scalar == self.scalar]
        points = transport.on_facets(self._estimated)
        surface = Balance(self.scalar, points, terms[0].parts, transport.scalars.degree)
        parts = surface.parts.values(current.variables(points, surface.parts.names) | surface.geometry)
        estimate = sum(flux * normal for flux, normal in zip(surface.conduction(parts), points.normals, strict=True))
        inflow = points.integral(estimate * self._facets[self._estimated][:, None])
        left_over = -transport.assemble_vector(points, (estimate * self._held[self._estimated][:, None], None))
        for term in (term for term in terms if not isinstance(term, PrescribedValue)):
            parts = current.parts(term)[0]
            left_over += current.load(term, parts)
            if not isinstance(term, Balance):
                inflow -= term.points.integral(
                    term.conducted(parts) * self._facets[term.points.cells, term.points.variant, None]
                )
        # At t = 0 the time derivative is not known, and without it the residual is no flux.
        if not (transport.problem.case.time and current.evaluation.state.time == 0):
            inflow += self._share @ scatter_reverse(space, left_over)
        return -float(total(transport.problem.comm, inflow)) + 0.0
