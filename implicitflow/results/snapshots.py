"""The fields for ParaView: `fields.xdmf`, and an HDF5 file for the mesh and for each snapshot.

A file is never opened again once it is whole, so the series can be read while the run goes on, and a
kill costs at most the snapshot being written.
"""

from collections.abc import Collection

import numpy as np

from implicitflow.discretization.dofs import global_numbers, node_means
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.meshing.domain import lattice_element
from implicitflow.parallel import on_root, total
from implicitflow.results.files import write_text
from implicitflow.results.flow import Flow
from implicitflow.results.folder import Folder
from implicitflow.results.storage import write_arrays
from implicitflow.results.xdmf import EDGES, FORMAT, MIDPOINTS, Snapshot, mesh_path, snapshot_path, xdmf_text

_XDMF_ORDER = {6: [0, 1, 2, 5, 3, 4], 10: [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}
"""Of the nodes of a quadratic triangle and tetrahedron."""
_COARSE = {2: 2_000, 3: 10_000}
"""By dimension, the cells up to which the report is given the edges' midpoints. A channel that is three cells across
would look a sixth too slow by its corners alone. On more cells the midpoints would cost much time, and show little."""


class SnapshotWriter:
    """Stress, strain rate and what follows from them jump between cells, and go out as means; the rest at the nodes."""

    def __init__(self, problem: Problem, folder: Folder, earlier: list[Snapshot]) -> None:
        self.problem = problem
        self.folder = folder
        self.written = list(earlier)
        domain, output = problem.spaces.domain, problem.case.output
        self._degree = int(output.degree or domain.degree)
        element = lattice_element(domain.dim, self._degree)
        self._space = problem.spaces.space(element)
        self._nodes = Points.in_cells(domain, element.basix_element.points)
        self._quadratic_nodes: Points | None = None
        if output.report and self._degree == 1 and total(problem.comm, len(self._nodes.cells)) <= _COARSE[domain.dim]:
            self._quadratic_nodes = Points.in_cells(domain, lattice_element(domain.dim, 2).basix_element.points)
        self._mesh: tuple[int, dict[str, tuple[int, ...]]] | None = None

    def write(self, state: State) -> None:
        index = len(self.written)
        # Node numbers depend on the ranks, so a resumed run writes its own copy of the mesh.
        self._mesh = self._mesh or (index, self._write_mesh(index))
        fields = self.fields(state, self.problem.case.output.fields)
        shapes = self._write(snapshot_path(index), fields | self._midpoints(state, fields), time=state.time)
        shapes = {name: shapes[name] for name in fields}
        self.written.append(Snapshot(state.time, self._mesh[0], {**self._mesh[1], **shapes}))
        self.publish()

    def publish(self) -> None:
        """Write the index of the snapshots."""
        on_root(self.problem.comm, lambda: write_text(self.folder.file("fields.xdmf"), xdmf_text(self.written)))

    def fields(self, state: State, names: list[str]) -> dict[str, np.ndarray]:
        """This rank's rows of each field. Vectors have three columns and tensors nine."""
        problem, spaces = self.problem, self.problem.spaces
        flow, weights = Flow(problem, state, with_yield_surface="yielded" in names), spaces.points.weights
        sample, strain = flow.at(self._nodes), spaces.strain(spaces.points, flow.velocity)

        def mean(values: np.ndarray) -> np.ndarray:
            return (values * weights).sum(axis=-1) / weights.sum(axis=-1)

        def tensor(components: np.ndarray) -> np.ndarray:
            return spaces.tensor(mean(components)).reshape(9, -1).T

        makers = {
            "velocity": lambda: node_means(self._space, sample.u),
            "pressure": lambda: node_means(self._space, sample.p[None])[:, 0],
            "stress": lambda: tensor(flow.point_stress),
            "strain_rate": lambda: tensor(strain) / 2,
            "shear_rate": lambda: mean(norm(strain)),
            "shear_stress": lambda: mean(norm(flow.point_stress)),
            "viscosity": lambda: mean(flow.fluid.viscosity),
            "yielded": lambda: self._yielded_shares(flow),
        }
        fields = {name: makers[name]() for name in names}
        if "yielded" in names:
            fields["yield_margin"] = self._yield_margin(flow)
        for name, unknown in problem.unknowns.items():
            if unknown.norm is not None and name not in makers:
                values = node_means(self._space, self._nodes.values(unknown.space, flow.evaluation.ghosted[name]))
                fields[name] = values[:, 0] if values.shape[1] == 1 else values
        for name in problem.scalars.names:
            fields[name] = node_means(self._space, flow.evaluation.values[name](self._nodes)[None])[:, 0]
        return fields

    def _yielded_shares(self, flow: Flow) -> np.ndarray:
        shares = np.zeros(len(self._nodes.cells))
        for part in flow.split_at_yield_surface(flow.spaces.points):
            shares[part.cells] = (flow.at(part).yielded * part.weights).sum(axis=1) / part.weights.sum(axis=1)
        return shares

    def _yield_margin(self, flow: Flow) -> np.ndarray:
        """Where the fluid changes at a node, and only one side has yielded, the surface passes through that node."""
        margin = flow.yield_margin(self._nodes.moved_inside())
        mean, share = node_means(self._space, np.array([margin, margin > 0])).T
        return np.where((share > 0) & (share < 1), 0.0, mean)

    def _midpoints(self, state: State, names: Collection[str]) -> dict[str, np.ndarray]:
        """Of those named fields that are quadratic in a cell. See `MIDPOINTS`."""
        if (nodes := self._quadratic_nodes) is None:
            return {}
        flow, corners = Flow(self.problem, state, with_yield_surface=False), nodes.domain.dim + 1
        fields = {name: flow.evaluation.values[name](nodes) for name in self.problem.scalars.names}
        if "velocity" in names:
            fields["velocity"] = np.moveaxis(flow.at(nodes).u, 0, -1)
        offsets = {}
        for name, values in fields.items():
            values = _in_xdmf_order(values, nodes)
            offsets[MIDPOINTS + name] = (values[:, corners:] - values[:, EDGES[corners]].mean(axis=2)).astype("f4")
        return offsets

    def _write_mesh(self, index: int) -> dict[str, tuple[int, ...]]:
        arrays = {
            "points": np.pad(node_means(self._space, self._nodes.x), ((0, 0), (0, 3 - self._nodes.domain.dim))),
            "cells": _in_xdmf_order(global_numbers(self._space)[self._space.dofmap.list], self._nodes),
        }
        return self._write(mesh_path(index), arrays)

    def _write(self, name: str, arrays: dict[str, np.ndarray], **attributes: float) -> dict[str, tuple[int, ...]]:
        comm = self.problem.comm
        return write_arrays(
            comm, on_root(comm, lambda: self.folder.file(name)), arrays, {"format": FORMAT, **attributes}
        )


def _in_xdmf_order(values: np.ndarray, nodes: Points) -> np.ndarray:
    """They are by cell and node. ParaView takes a tetrahedron's volume with its sign, so mirrored cells are turned."""
    reference, dim = nodes.reference[0], nodes.domain.dim
    swapped = reference[:, [1, 0, *range(2, dim)]]
    mirrored, values = nodes.determinant[:, 0] < 0, np.array(values)
    values[mirrored] = values[mirrored][:, np.isclose(swapped[:, None], reference).all(axis=2).argmax(axis=1)]
    return values[:, _XDMF_ORDER.get(len(reference), slice(None))]
