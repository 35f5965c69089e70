"""The fields for ParaView: `fields.xdmf`, and an HDF5 file for the mesh and for each snapshot.

A file is never opened again once it is whole, so the series can be read while the run goes on, and a
kill costs at most the snapshot being written.
"""

import numpy as np

from implicitflow.discretization.dofs import global_numbers, node_means
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.meshing.domain import lattice_element
from implicitflow.parallel import on_root
from implicitflow.results.files import write_text
from implicitflow.results.flow import Flow
from implicitflow.results.folder import Folder
from implicitflow.results.storage import write_arrays
from implicitflow.results.xdmf import FORMAT, Snapshot, mesh_path, snapshot_path, xdmf_text

_XDMF_ORDER = {(2, 2): [0, 1, 2, 5, 3, 4], (3, 2): [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}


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
        self._mesh: tuple[int, dict[str, tuple[int, ...]]] | None = None

    def write(self, state: State) -> None:
        index = len(self.written)
        # Node numbers depend on the ranks, so a resumed run writes its own copy of the mesh.
        self._mesh = self._mesh or (index, self._write_mesh(index))
        fields = self.fields(state, self.problem.case.output.fields)
        shapes = self._write(snapshot_path(index), fields, time=state.time)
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

    def _write_mesh(self, index: int) -> dict[str, tuple[int, ...]]:
        dim, cells = self._nodes.domain.dim, global_numbers(self._space)[self._space.dofmap.list]
        # ParaView takes a tetrahedron's volume with its sign, so mirrored cells are turned over.
        mirrored = self._nodes.determinant[:, 0] < 0
        reference = self._nodes.reference[0]
        swapped = reference[:, [1, 0, *range(2, dim)]]
        cells[mirrored] = cells[mirrored][:, np.isclose(swapped[:, None], reference).all(axis=2).argmax(axis=1)]
        arrays = {
            "points": np.pad(node_means(self._space, self._nodes.x), ((0, 0), (0, 3 - dim))),
            "cells": cells[:, _XDMF_ORDER.get((dim, self._degree), slice(None))],
        }
        return self._write(mesh_path(index), arrays)

    def _write(self, name: str, arrays: dict[str, np.ndarray], **attributes: float) -> dict[str, tuple[int, ...]]:
        comm = self.problem.comm
        return write_arrays(
            comm, on_root(comm, lambda: self.folder.file(name)), arrays, {"format": FORMAT, **attributes}
        )
