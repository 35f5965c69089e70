"""The derivatives of the scalars' equations: a matrix for the scalars themselves, and a map for the flow."""

from collections.abc import Callable, Mapping

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.dofs import global_numbers, owned_size
from implicitflow.discretization.transport import symbols as names
from implicitflow.discretization.transport import variables
from implicitflow.discretization.transport.equations import Transport
from implicitflow.discretization.transport.state_variables import StateVariables
from implicitflow.discretization.transport.terms import Derivative, Term, changes_of
from implicitflow.discretization.transport.variables import FlowFields, Variables, uses
from implicitflow.parallel import offsets


class ScalarMatrix:
    """The workspace for the derivative in the scalars. It has a block for each pair of which one uses the other."""

    def __init__(self, transport: Transport) -> None:
        problem, space, scalars = transport.problem, transport.scalars.space, transport.scalars.names
        in_law = set(problem.fluid.coefficients.inputs)
        self.pairs = []
        for row in scalars:
            used = set().union(*(term.parts.names for term in transport.terms if term.scalar == row))
            used |= in_law if uses(used, names.STRESS) else set()
            self.pairs += [(row, column) for column in scalars if column == row or column in used]
        start, cells = offsets(problem.comm, transport.size)[problem.comm.rank], space.dofmap.list
        numbers = {
            name: global_numbers(space, start + index * owned_size(space))[cells].astype(PETSc.IntType)
            for index, name in enumerate(scalars)
        }
        self.shape = (len(cells), cells.shape[1], cells.shape[1])
        rows = [np.broadcast_to(numbers[row][:, :, None], self.shape).ravel() for row, _ in self.pairs]
        columns = [np.broadcast_to(numbers[column][:, None, :], self.shape).ravel() for _, column in self.pairs]
        self.matrix = PETSc.Mat().create(problem.comm)
        self.matrix.setSizes([(transport.size, PETSc.DECIDE)] * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(np.concatenate(rows), np.concatenate(columns))


class Linearization:
    """The scalars' equations near one state. `stress_slopes` are the stress's derivatives in the law's inputs."""

    def __init__(self, current: StateVariables, stress_slopes: Mapping[str, np.ndarray]) -> None:
        self.transport = current.transport
        self._spaces = current.problem.spaces
        self._stress_slopes = stress_slopes
        self._capacities = current.capacities
        self._derivatives: dict[Term, Derivative] = {}
        self._slopes: dict[Term, list[Variables]] = {}
        loads = {}
        for term in self.transport.terms:
            parts, given = current.parts(term)
            self._derivatives[term] = term.derivative(parts)
            self._slopes[term] = term.parts.slopes(given)
            loads[term] = current.load(term, parts)
        self.residual = self.transport.assembled(loads)

    def of_flow(self, change: FlowFields) -> np.ndarray:
        """The residual's change with the flow."""
        return self._applied(lambda term: variables.of_flow(self._spaces, term.points, change, term.parts.names))

    def storage(self, vector: np.ndarray) -> np.ndarray:
        """The residual's change with the scalars' time derivatives. This is the mass matrix times a vector."""
        rates = {name: self._capacities.get(name, 1.0) * part for name, part in self.transport.ghosted(vector).items()}
        return self._applied(lambda term: self.transport.of_scalars(term.points, {}, rates, term.parts.names))

    def _applied(self, change_at: Callable[[Term], Variables]) -> np.ndarray:
        loads = {}
        for term, derivative in self._derivatives.items():
            if change := change_at(term):
                loads[term] = self.transport.assemble_vector(
                    term.points, derivative(changes_of(self._slopes[term], change))
                )
        return self.transport.assembled(loads)

    def fill(self, workspace: ScalarMatrix, time_weight: float) -> PETSc.Mat:
        """The derivative in the scalars, where their time derivatives change by `time_weight` times as much."""
        space = self.transport.scalars.space
        blocks = np.zeros((len(workspace.pairs), *workspace.shape))
        for block, (row, column) in zip(blocks, workspace.pairs, strict=True):
            for term in (term for term in self._derivatives if term.scalar == row):
                points = term.points
                change = self._of_basis_functions(term, column, time_weight)
                values, flux = self._derivatives[term](changes_of(self._slopes[term], change))
                count = workspace.shape[1]
                values = np.broadcast_to(values, (count, *points.shape))
                flux = flux if flux is None else np.broadcast_to(flux, (count, *flux.shape[-3:]))
                by_cell = points.moments(space, values, flux).transpose(1, 2, 0)
                by_cell = by_cell * self.transport.rows_of(term)[space.dofmap.list[points.cells], None]
                if points.variant is None:
                    block[points.cells] += by_cell
                else:  # A cell may have several facets.
                    np.add.at(block, points.cells, by_cell)
        workspace.matrix.setValuesCOO(blocks.ravel())
        return workspace.matrix

    def _of_basis_functions(self, term: Term, scalar: str, time_weight: float) -> Variables:
        """The variables' changes with each of a cell's basis functions, along a first axis."""
        transport, spaces, points, wanted = self.transport, self._spaces, term.points, term.parts.names
        space = transport.scalars.space
        basis = np.eye(space.dofmap.list.shape[1])[:, None]
        change = variables.of_scalar(space, points, scalar, basis, transport.excess, wanted)
        stored = scalar
        if scalar in self._capacities:
            stored, nodal = names.enthalpy_of(scalar), basis * points.nodal(space, self._capacities[scalar])
            change |= variables.of_scalar(space, points, stored, nodal, transport.excess, wanted)
        if time_weight:
            change[names.rate_of(scalar)] = time_weight * change[stored]
        if scalar in self._stress_slopes and uses(wanted, names.STRESS):
            at_law_points = spaces.points.basis(space)[0, 0][:, None]
            change |= variables.of_stress(
                spaces, points, self._stress_slopes[scalar][:, None, points.cells] * at_law_points
            )
        return change
