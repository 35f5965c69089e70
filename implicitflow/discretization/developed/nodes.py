"""The velocity nodes of a developed inlet, and the flux through them."""

import numpy as np

from implicitflow.case.boundaries import Developed
from implicitflow.discretization.boundaries.compartments import Compartments
from implicitflow.discretization.boundaries.frames import nodes_on, wall_projectors
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Values
from implicitflow.discretization.developed.plane import plane_of
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces
from implicitflow.errors import InputError
from implicitflow.parallel import total


class InletNodes:
    """The walls decide the nodes on the rim, whatever the order of the entries. The inner nodes make up the flux.

    Velocities are (owned node, component) arrays here, and every method is collective.
    """

    def __init__(self, spaces: Spaces, surfaces: Surfaces, entry: Developed, facets: np.ndarray) -> None:
        self.entry = entry
        self.facets = facets
        self.comm = spaces.domain.comm
        self.plane = plane_of(spaces.domain, entry, facets)
        self.axis = spaces.kinematics.embedded(self.plane.axis)
        """The unit normal into the domain, with as many components as the velocity."""

        def facets_that_hold(*parts: str) -> np.ndarray:
            chosen = [where for other, where in surfaces.entries if other is not entry and other.holds in parts]
            return np.any([np.zeros_like(facets), *chosen], axis=0)

        self.mask = nodes_on(spaces, facets)
        images = spaces.periodicity.images(spaces.velocity)
        self._held = images.any(nodes_on(spaces, facets_that_hold("all")))
        slipping = facets_that_hold("normal")
        self._slipping, self._wall_normals = wall_projectors(spaces, slipping)
        self._inner = self.mask & ~self._held & ~images.any(nodes_on(spaces, slipping))

        points = FacetPoints.of_degree(spaces.domain, facets, spaces.degree + 4)
        self._inflows = -spaces.outflow(points).reshape(-1, len(self.axis))
        """For each node, the integral of its basis function times the inward normal."""
        self._inner_area, area = total(self.comm, [(self._inflows[self._inner] @ self.axis).sum(), points.integral(1)])
        if self._inner_area < 1e-6 * area:
            reason = f"all the nodes of the inlet {entry.name} lie on its rim, so it can hold no profile"
            raise InputError(f"{reason}; refine the mesh there", (*entry.key, "at"))

    def flow_rate(self, values: Values) -> float:
        return float(self.entry.flow_rate.at(values))

    def with_flux(self, velocity: np.ndarray, flow_rate: float) -> np.ndarray:
        """Add the uniform speed at the inner nodes that makes the flux into the domain exactly this."""
        lacking = flow_rate - total(self.comm, np.vdot(self._inflows, velocity))
        return velocity + np.outer(self._inner, lacking / self._inner_area * self.axis)

    def reshaping(self, profile: np.ndarray) -> np.ndarray:
        """What turns the uniform inflow of `with_flux` into this profile. It carries no flux of its own."""
        change = np.where(self._held[:, None], 0.0, profile)
        # A slipping wall need not be square to the inlet, as the endless duct's is.
        change[self._slipping] -= np.einsum("nij,nj->ni", self._wall_normals, change[self._slipping])
        return self.with_flux(change, 0.0)


def inlet_nodes(spaces: Spaces, surfaces: Surfaces, compartments: Compartments) -> list[InletNodes]:
    """Of each developed inlet."""
    inlets = []
    for entry, facets in surfaces.entries:
        if isinstance(entry, Developed):
            inlets.append(InletNodes(spaces, surfaces, entry, facets))
            fed = compartments.pieces.touched_by(facets)
            if fed.sum() > 1 and compartments.is_closed[fed].any():
                raise InputError(
                    f"the inlet {entry.name} shares its flow rate among separate pieces of the mesh, but one of them "
                    "is closed, so its share is fixed already; give each piece an entry of its own",
                    (*entry.key, "at"),
                )
    return inlets
