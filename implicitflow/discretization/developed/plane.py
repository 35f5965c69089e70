"""The plane in which an inlet lies."""

from typing import NamedTuple

import numpy as np

from implicitflow.case.boundaries import Boundary
from implicitflow.discretization.kinematics import RADIUS
from implicitflow.discretization.points import FacetPoints
from implicitflow.errors import InputError
from implicitflow.meshing.bounds import bounding_box
from implicitflow.meshing.domain import Domain, lattice_element
from implicitflow.parallel import anywhere, largest, total

_FLATNESS = 1e-3
"""How far a node may lie off the plane, as a share of the inlet's width. Files round coordinates to a few digits."""


class Plane(NamedTuple):
    origin: np.ndarray
    axis: np.ndarray
    """The unit normal, which points into the domain."""
    width: float
    """The diagonal of the inlet's bounding box."""

    def heights(self, x: np.ndarray) -> np.ndarray:
        """The distances of (..., direction) points from the plane."""
        return (x - self.origin) @ self.axis


def facet_geometry(domain: Domain, facets: np.ndarray) -> FacetPoints:
    """The nodes that give these facets their shape, in the order of a Lagrange element on each."""
    return FacetPoints.on(domain, facets, lattice_element(domain.dim - 1, domain.degree).basix_element.points)


def plane_of(domain: Domain, entry: Boundary, facets: np.ndarray) -> Plane:
    """Refuses facets that do not lie in one plane, or that do not all face the same way."""
    comm, points = domain.comm, FacetPoints.of_degree(domain, facets, 2)
    area = total(comm, points.integral(1))
    origin = total(comm, [points.integral(part) for part in points.x]) / area
    axis = -total(comm, [points.integral(part) for part in points.normals]) / area
    if domain.axisymmetric:  # Any other line sweeps out a cone or a cylinder.
        axis[RADIUS] = 0
    axis[np.abs(axis) < 1e-12] = 0
    nodes = facet_geometry(domain, facets).x
    width = float(np.linalg.norm(np.ptp(bounding_box(domain.comm, nodes), axis=0)))
    plane = Plane(origin, axis / (np.linalg.norm(axis) or 1), width)

    unevenness = largest(comm, np.abs(plane.heights(np.moveaxis(nodes, 0, -1))))
    if anywhere(comm, np.tensordot(plane.axis, -points.normals, 1) < 0.99) or unevenness > _FLATNESS * width:
        square = ", square to the axis," if domain.axisymmetric else ""
        raise InputError(
            f"the inlet {entry.name} is not flat, so it is the section of no duct. All its facets must lie in one "
            f"plane{square} and face the same way. Give each flat part an entry of its own, or use 'type: flow-rate'",
            (*entry.key, "at"),
        )
    return plane
