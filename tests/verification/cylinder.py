"""A cylinder of curved tetrahedra, on which a flow with swirl can be solved in 3D."""

import basix
import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI

from implicitflow.meshing.domain import INTERIOR, Domain, exterior_facets, lattice_element, simplex
from implicitflow.meshing.round_shapes import disk
from implicitflow.parallel import world


def cylinder(rings, layers):
    """Of unit radius, from x = 0 to 1. Each prism over a triangle of the disk is cut into three."""
    geometry = disk(MPI.COMM_SELF, radius=1, rings=rings).mesh.geometry
    count = len(geometry.x)
    points = np.vstack([np.column_stack([np.full(count, x), geometry.x[:, :2]]) for x in np.linspace(0, 1, layers + 1)])
    # With sorted corners, neighbouring prisms cut their common side along the same diagonal.
    triangles = np.sort(geometry.dofmaps[0][:, :3])
    prisms = np.vstack([np.hstack([triangles, triangles + count]) + layer * count for layer in range(layers)])
    used, cells = np.unique(np.vstack([prisms[:, first : first + 4] for first in range(3)]), return_inverse=True)
    points, cells = points[used], cells.reshape(-1, 4)

    pairs = np.sort(cells[:, basix.topology(simplex(3))[1]]).reshape(-1, 2)
    edges, numbers = np.unique(pairs, axis=0, return_inverse=True)
    middles = points[edges].mean(axis=1)
    on_wall = np.isclose(np.linalg.norm(points[edges, 1:], axis=2), 1).all(axis=1)
    middles[on_wall, 1:] /= np.linalg.norm(middles[on_wall, 1:], axis=1, keepdims=True)
    cells, points = np.hstack([cells, len(points) + numbers.reshape(-1, 6)]), np.vstack([points, middles])

    own = slice(None if world().rank == 0 else 0)
    mesh = dmesh.create_mesh(world(), cells[own].astype(np.int64), lattice_element(3, 2, (3,)), points[own])
    ids = np.array(mesh.topology.original_cell_index)
    return Domain(mesh, ids, np.zeros(len(ids), dtype=int), np.where(exterior_facets(mesh), 1, INTERIOR))
