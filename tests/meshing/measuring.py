"""Write a mesh file on one rank, read it on all, and measure what was read."""

import numpy as np

from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.meshing.files import read_domain
from implicitflow.parallel import on_root, world


def saved(path, content):
    """`content` is text, bytes, or a function that writes to a path."""

    def write():
        path.parent.mkdir(exist_ok=True)
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)

    world().barrier()
    on_root(world(), write)
    return path


def read(path, content):
    return read_domain(saved(path, content), world())


def size(domain, region=None):
    weights = Points.quadrature(domain, 4).weights.reshape(len(domain.cell_ids), -1) if len(domain.cell_ids) else None
    inside = domain.region(region) if region else np.ones(len(domain.cell_ids))
    return world().allreduce(0 if weights is None else weights.sum(axis=1) @ inside)


def boundary_size(domain, name):
    return world().allreduce(FacetPoints.of_degree(domain, domain.boundary(name), 4).weights.sum())


def boundary_sizes(domain):
    return {str(group): boundary_size(domain, str(group)) for group in domain.boundaries}
