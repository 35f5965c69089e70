"""What is suspect about the way in which a mesh's cells are joined."""

from collections.abc import Iterator

import numpy as np

from implicitflow.case.boundaries import NoSlip
from implicitflow.discretization.boundaries.compartments import SHARED, piece_of_nodes
from implicitflow.discretization.boundaries.frames import nodes_on
from implicitflow.discretization.dofs import node_means
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.bounds import bounding_box, span
from implicitflow.meshing.contacts import find_contacts, whereabouts
from implicitflow.meshing.pieces import HOW_TO_GLUE
from implicitflow.parallel import anywhere


def mesh_warnings(problem: Problem) -> list[str]:
    if problem.case.mesh_file is None:  # The built-in shapes are sound.
        return []
    return [*_seams_and_overlaps(problem), *_shared_nodes(problem)]


def _seams_and_overlaps(problem: Problem) -> Iterator[str]:
    domain, contacts = problem.spaces.domain, find_contacts(problem.dirichlet.pieces)
    if where := whereabouts(domain, contacts.overlaps):
        yield (
            f"parts of the mesh overlap, along {where}. They are not connected there, so the fluid in one does not "
            "feel the other. Cut a solid body out of the fluid (in Gmsh, with BooleanDifference), or fuse the parts "
            "if both are fluid"
        )
    if where := whereabouts(domain, contacts.folds):
        yield (
            f"the mesh folds over itself, so that cells overlap, along {where}. The fluid there is counted more than "
            "once. Mesh that region again"
        )
    # A seam whose facets an entry names is a baffle that the user knows of.
    if where := whereabouts(domain, contacts.seams & problem.surfaces.rest):
        yield (
            f"the mesh is not connected across a seam of {where}, whose sides touch or slightly overlap without "
            "sharing their nodes. The seam takes the condition of 'rest', and no fluid passes from side to side. "
            f"If it should, {HOW_TO_GLUE}. If this is a thin wall, name both its sides in a boundary entry"
        )


def _shared_nodes(problem: Problem) -> Iterator[str]:
    """Pieces that touch at a vertex or an edge act on each other, unless all they share is a velocity of zero."""
    spaces, pieces = problem.spaces, problem.dirichlet.pieces
    if pieces.count == 1:
        return
    shared = piece_of_nodes(pieces, spaces.velocity) == SHARED
    if spaces.continuous_pressure:
        effect = "one pressure there, which ties their pressures together and can let fluid leak between them"
    else:
        effect = "one velocity there, so the boundary conditions of each act on the other"
        may_move = [facets & (not isinstance(entry, NoSlip)) for entry, facets in problem.surfaces.entries]
        shared &= nodes_on(spaces, np.any(may_move, axis=0))
    if anywhere(problem.comm, shared):
        x = node_means(spaces.velocity, spaces.velocity_nodes.x)[shared]
        yield (
            f"pieces of the mesh are connected only by vertices or edges, {span(bounding_box(problem.comm, x.T))}. "
            f"They have {effect}. Move them apart, or if fluid should pass, {HOW_TO_GLUE}"
        )
