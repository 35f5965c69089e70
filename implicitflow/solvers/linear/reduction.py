"""Changes of unknowns that make the linear system simpler or smaller."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.dofs import global_numbers, with_ghosts
from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.domain import barycentric
from implicitflow.parallel import anywhere, offsets
from implicitflow.solvers.linear.folding import Folding, fold_multipliers, fold_primal


class Reduction:
    """The unknowns that the solvers see: without the insides of macro cells, without periodic copies, and in each
    node's own frame. A matrix is None where it would be the identity.
    """

    def __init__(self, problem: Problem, *, with_macro_cells: bool) -> None:
        periodicity = problem.spaces.periodicity
        fixed = np.zeros(problem.primal_size, dtype=bool)
        for name, unknown in problem.unknowns.items():
            if unknown.conditions is not None:
                fixed[problem.slices[name]] = periodicity.images(unknown.space).any(unknown.conditions.fixed)

        kept, size = np.arange(len(fixed)), len(fixed)
        self.macro = macro_cells(problem) if with_macro_cells else None
        if self.macro:
            kept, size = self.macro.kept, self.macro.velocity.getLocalSize()[1]
        self.folding: Folding | None = fold_primal(problem, kept, size) if periodicity else None
        if self.folding:
            originals = self.folding.originals
            kept, size = kept[originals[originals < len(kept)]], len(originals)
        self.rotation = rotation(problem, kept, size)
        self.fixed = np.pad(fixed[kept], (0, size - len(kept)))
        """Marks the reduced unknowns that boundary conditions hold."""

        self.basis: PETSc.Mat | None = None
        """From the reduced primal unknowns to all."""
        for factor in (self.rotation, self.folding and self.folding.spread, self.macro and self.macro.velocity):
            if factor:
                self.basis = factor.matMult(self.basis) if self.basis else factor

        self.multipliers = self.macro.pressure if self.macro else None
        """From the reduced multipliers to all."""
        self.row_sums = self.multipliers
        """Its transpose adds up the rows of continuity to those that must hold. It differs from `multipliers` only
        where the multiplier of a periodic flow rate also makes a continuous pressure jump."""
        if periodicity and problem.spaces.continuous_pressure and not problem.spaces.kinematics.is_unidirectional:
            self.row_sums, self.multipliers = fold_multipliers(problem)

    def constraint(self, continuity: PETSc.Mat) -> PETSc.Mat:
        """A new matrix: that of continuity in the reduced unknowns."""
        matrix = self.multipliers.transposeMatMult(continuity) if self.multipliers else continuity
        return matrix.matMult(self.basis) if self.basis else matrix.copy()

    def forces(self, f: np.ndarray) -> np.ndarray:
        return np.where(self.fixed, 0, apply(self.basis, f, transpose=True) if self.basis else f)

    def motion(self, x: np.ndarray) -> np.ndarray:
        """The free reduced unknowns of a periodic primal vector. There must be no macro cells."""
        images = apply(self.folding.spread, np.ones(len(x)), transpose=True) if self.folding else 1
        return self.forces(x) / images

    def sources(self, g: np.ndarray) -> np.ndarray:
        return apply(self.row_sums, g, transpose=True) if self.row_sums else g

    def expanded(self, solution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the primal unknowns and all the multipliers, from the reduced ones."""
        x, y = np.split(solution, [len(self.fixed)])
        return apply(self.basis, x) if self.basis else x, apply(self.multipliers, y) if self.multipliers else y


def rotation(problem: Problem, kept: np.ndarray, size: int) -> PETSc.Mat | None:
    """The matrix from components in each node's own frame to Cartesian ones, if any node has such a frame.

    It acts on `size` unknowns a rank, the first of which are the velocity unknowns `kept`.
    """
    dirichlet, comm = problem.dirichlet, problem.comm
    if not anywhere(comm, len(dirichlet.rotated_nodes)):
        return None
    components, start = problem.spaces.kinematics.components, offsets(comm, size)[comm.rank]
    is_kept = np.isin(dirichlet.rotated_nodes * components, kept)
    rotated = np.searchsorted(kept, dirichlet.rotated_nodes[is_kept, None] * components + np.arange(components))
    plain = start + np.setdiff1d(np.arange(size), rotated)
    frames = (start + rotated[:, :, None], start + rotated[:, None, :], dirichlet.frames[is_kept])
    return from_triplets(comm, (size, size), (plain, plain, 1.0), frames)


@dataclass(frozen=True)
class MacroCells:
    """Scott-Vogelius without the insides of the cells that were split.

    Inside such a macro cell, continuity alone fixes the velocity given its values on the cell's facets,
    up to a few divergence-free bubbles above the lowest 2D degree. It leaves one pressure, the mean. What
    remains has a quarter of the unknowns, and the change does not depend on the fluid or the flow.
    """

    velocity: PETSc.Mat
    """From the remaining velocity unknowns to all."""
    pressure: PETSc.Mat
    """From the remaining multipliers to all."""
    lift: PETSc.Mat
    """From a continuity residual to the inner velocity that removes all of it but each cell's total."""
    kept: np.ndarray
    """The owned velocity unknowns that remain. The bubbles follow them."""


def macro_cells(problem: Problem) -> MacroCells:
    spaces, comm = problem.spaces, problem.comm
    dim, V, size = spaces.domain.dim, spaces.velocity, problem.primal_size
    children = np.argsort(spaces.domain.cell_ids).reshape(-1, dim + 1)
    inner, outer = (_unknowns(nodes, V.dofmap.bs) for nodes in _macro_nodes(problem, children))
    pressures = spaces.pressure.dofmap.list[children].reshape(
        len(children), (dim + 1) * spaces.pressure.dofmap.list.shape[1]
    )

    # The rows of one macro cell add up to zero on its inner unknowns, so the last is left out.
    rows = pressures[:, :-1]
    count = rows.shape[1]
    by_inner, by_outer = np.split(_blocks(problem, rows, np.hstack([inner, outer])), [inner.shape[1]], axis=2)
    orthogonal, triangle = np.linalg.qr(by_inner.swapaxes(1, 2), mode="complete")
    lift = orthogonal[:, :, :count] @ np.linalg.inv(triangle[:, :count]).swapaxes(1, 2)
    extension, bubbles = -lift @ by_outer, orthogonal[:, :, count:]

    kept = np.delete(np.arange(size), inner.ravel())
    remaining = len(kept) + bubbles.shape[0] * bubbles.shape[2]
    columns = offsets(comm, remaining)[comm.rank] + np.arange(remaining)
    numbers = np.zeros(size)
    numbers[kept] = columns[: len(kept)]
    start = offsets(comm, size)[comm.rank]
    inside = start + inner[:, :, None]
    velocity = from_triplets(
        comm,
        (size, remaining),
        (start + kept, columns[: len(kept)], 1.0),
        (inside, with_ghosts(V, numbers).astype(np.int64)[outer][:, None, :], extension),
        (inside, columns[len(kept) :].reshape(len(children), 1, bubbles.shape[2]), bubbles),
    )

    multipliers, extra = problem.continuity.size, np.arange(problem.continuity.size - pressures.size)
    means = len(children) + len(extra)
    row_start, mean_start = offsets(comm, multipliers)[comm.rank], offsets(comm, means)[comm.rank]
    pressure = from_triplets(
        comm,
        (multipliers, means),
        (row_start + pressures, mean_start + np.arange(len(children))[:, None], 1.0),
        (row_start + pressures.size + extra, mean_start + len(children) + extra, 1.0),
    )
    lifting = from_triplets(comm, (size, multipliers), (inside, row_start + rows[:, None, :], lift))
    return MacroCells(velocity, pressure, lifting, kept)


def _macro_nodes(problem: Problem, children: np.ndarray) -> list[np.ndarray]:
    """Each macro cell's inner and outer velocity nodes. Child i meets the outside with its facet i."""
    dim, V = problem.spaces.domain.dim, problem.spaces.velocity
    element = V.ufl_element().basix_element
    vertices = np.vstack([np.zeros(dim), np.eye(dim)])
    weights = barycentric(element.points)
    shifts = vertices.mean(axis=0) - vertices
    positions = np.vstack([element.points + weights[:, [i]] * shifts[i] for i in range(dim + 1)])
    distinct = np.unique(np.isclose(positions[:, None], positions).all(axis=2).argmax(axis=1))
    is_outer = (np.abs(weights.T) < 1e-12).ravel()[distinct]
    nodes = V.dofmap.list[children].reshape(len(children), len(positions))
    return [nodes[:, distinct[~is_outer]], nodes[:, distinct[is_outer]]]


def _unknowns(nodes: np.ndarray, components: int) -> np.ndarray:
    return (nodes[:, :, None] * components + np.arange(components)).reshape(len(nodes), nodes.shape[1] * components)


def _blocks(problem: Problem, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Dense blocks of the continuity matrix, by local row and local velocity unknown."""
    matrix = problem.continuity.matrix
    (pointers, indices, values), width = matrix.getValuesCSR(), matrix.getSize()[1]
    stored = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers)) * width + indices
    wanted = rows[:, :, None].astype(np.int64) * width + global_numbers(problem.spaces.velocity)[columns][:, None, :]
    places = np.minimum(np.searchsorted(stored, wanted), len(stored) - 1)
    return np.where(stored[places] == wanted, values[places], 0.0)
