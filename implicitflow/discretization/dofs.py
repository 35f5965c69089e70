"""The unknowns of a function space across the ranks. An *owned* array holds this rank's; a *ghosted* one adds copies
of the others that its cells touch."""

import numpy as np
from dolfinx import fem, la


def owned_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.bs


def global_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_global * space.dofmap.bs


def global_numbers(space: fem.FunctionSpace, start: int | None = None) -> np.ndarray:
    """The global number of each owned and ghost unknown, if this rank's are numbered from `start`."""
    first = space.dofmap.index_map.local_range[0] * space.dofmap.bs if start is None else start
    return with_ghosts(space, np.arange(first, first + owned_size(space), dtype=float)).astype(np.int64)


def with_ghosts(space: fem.FunctionSpace, owned: np.ndarray) -> np.ndarray:
    """Extend an owned array by its ghost entries."""
    if space.mesh.comm.size == 1:
        return owned
    vector = la.vector(space.dofmap.index_map, space.dofmap.bs)
    vector.array[: len(owned)] = owned
    vector.scatter_forward()
    return vector.array


def scatter_reverse(space: fem.FunctionSpace, ghosted: np.ndarray) -> np.ndarray:
    """Add each rank's ghost entries to their owners'. Rows of a 2D array belong to nodes."""
    if space.mesh.comm.size == 1:
        return ghosted
    size = ghosted.shape[1] if ghosted.ndim == 2 else space.dofmap.bs
    vector = la.vector(space.dofmap.index_map, size)
    vector.array[:] = ghosted.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: size * space.dofmap.index_map.size_local].reshape(-1, *ghosted.shape[1:])


def node_means(space: fem.FunctionSpace, values: np.ndarray) -> np.ndarray:
    """At each owned node, the mean of the (component, cell, node) values that its cells give it."""
    dofs, index_map = space.dofmap.list.ravel(), space.dofmap.index_map
    size = index_map.size_local + index_map.num_ghosts
    columns = [np.bincount(dofs, minlength=size), *(np.bincount(dofs, part.ravel(), size) for part in values)]
    sums = scatter_reverse(space, np.column_stack(columns).astype(float))
    return sums[:, 1:] / sums[:, :1]


def one_cell_each(space: fem.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
    """For each owned node, a cell that has it, and its place in that cell."""
    dofs = space.dofmap.list
    slots = np.zeros(dofs.max(initial=0) + 1, dtype=int)
    slots[dofs.ravel()] = np.arange(dofs.size)
    return np.divmod(slots[: space.dofmap.index_map.size_local], dofs.shape[1])


def store_at_points(function: fem.Function, values: np.ndarray) -> None:
    """Fill a function of a quadrature space, which may number its cells in any order, from (component, cell, point)."""
    function.x.array.reshape(-1, len(values))[function.function_space.dofmap.list] = np.moveaxis(values, 0, -1)
