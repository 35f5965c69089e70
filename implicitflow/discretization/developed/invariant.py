"""The fields on a slab that do not vary along its axis."""

import numpy as np
from dolfinx import fem

from implicitflow.discretization.developed.section import numbered_as_met
from implicitflow.discretization.developed.slab import Slab, facet_lattice, interpolation
from implicitflow.discretization.dofs import node_means
from implicitflow.discretization.points import Points
from implicitflow.errors import InputError
from implicitflow.meshing.domain import barycentric
from implicitflow.meshing.pieces import components

_IMAGE_GAP = 0.25
"""A node's periodic image lies within this share of the nodes' spacing from its place. The sides are known to match."""


class InvariantFields:
    """Those of one continuous Lagrange space. Their values at the section's nodes decide them.

    The section's nodes are the slab's on its near end, with periodic images counted as one. Of several images, the one
    with the highest `precedence` stands for the rest.
    """

    def __init__(self, slab: Slab, space: fem.FunctionSpace, precedence: np.ndarray | None = None) -> None:
        from scipy import sparse

        element = space.ufl_element().basix_element
        lattice = facet_lattice(element)
        facet_count, dim = slab.section.vertices.shape
        dofs = space.dofmap.list[np.argsort(slab.domain.cell_ids)].reshape(facet_count, dim, -1)
        projections = slab.projections(element.points)

        # The near end is the last facet of each prism's first cell.
        on_end = element.entity_closure_dofs[dim - 1][dim]
        distances = np.linalg.norm(projections[:, 0][:, None, on_end] - lattice[:, None], axis=-1)
        end_dofs = np.take_along_axis(dofs[:, 0][:, on_end], distances.argmin(axis=2), axis=1)

        self.facet_nodes = numbered_as_met(_with_images_joined(slab, space, end_dofs))
        """For each facet, the section's node at each point of the `facet_lattice`."""
        order = np.arange(end_dofs.size) if precedence is None else np.argsort(-precedence[end_dofs.ravel()])
        _, foremost = np.unique(self.facet_nodes.ravel()[order], return_index=True)
        self.dofs = end_dofs.ravel()[order[foremost]]
        """The slab's node at each of the section's."""

        _, slots = np.unique(dofs, return_index=True)
        weights = interpolation(lattice, element.degree, projections.reshape(-1, dim - 1)[slots])
        # Most nodes lie right over one of the section's, and a plug must get its value to the last digit.
        weights = np.where(np.abs(weights - weights.round()) < 1e-12, weights.round(), weights)
        rows, places = np.nonzero(weights)
        columns = self.facet_nodes[slots[rows] // dofs[0].size, places]
        self.extension = sparse.csr_array((weights[rows, places], (rows, columns)), shape=(len(slots), len(self.dofs)))
        """From values at the section's nodes to those at all the slab's."""

    def patches(self) -> np.ndarray:
        """For each of the section's nodes, the separate patch of the inlet that it lies in."""
        first_nodes = np.repeat(self.facet_nodes[:, 0], self.facet_nodes.shape[1])
        return components(len(self.dofs), first_nodes, self.facet_nodes.ravel())[1]


def _with_images_joined(slab: Slab, space: fem.FunctionSpace, end_dofs: np.ndarray) -> np.ndarray:
    """Labels for these nodes, which periodic images share."""
    if not slab.shifts:
        return end_dofs
    from scipy.spatial import KDTree

    element = space.ufl_element().basix_element
    x = node_means(space, Points.in_cells(slab.domain, element.points).x)
    lies_on_side = barycentric(facet_lattice(element)).T < 1e-12
    links = []
    for entry, shift in slab.shifts.items():
        nodes = np.unique(end_dofs[(slab.section.neighbours == entry) @ lies_on_side])
        tree = KDTree(x[nodes])
        spacing = tree.query(x[nodes], k=2)[0][:, 1]
        gaps, nearest = tree.query(x[nodes] + shift)
        has_image = gaps < _IMAGE_GAP * spacing
        links.append([nodes[has_image], nodes[nearest[has_image]]])
        if len(np.unique(links[-1])) < len(nodes):
            raise InputError("its rim has a periodic side without the other; the inlet must span the whole period")
    return components(len(x), *np.hstack(links))[1][end_dofs]
