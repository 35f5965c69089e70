"""The stream function of a 2D flow."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.case.boundaries import Developed
from implicitflow.discretization import elements
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.dofs import global_numbers, owned_size, scatter_reverse, with_ghosts
from implicitflow.discretization.points import FacetPoints, Points, dot
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.meshing.pieces import components
from implicitflow.parallel import largest


class StreamFunction:
    """The psi whose gradient is nearest to (-uy, ux), times y in axisymmetric flow.

    In each piece of the mesh it is zero on one connected stretch of wall that no fluid crosses: the one
    that reaches lowest. Other walls take the values that the flow between gives them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        domain = problem.spaces.domain
        degree = problem.case.elements.velocity_degree(2)
        self.space = problem.spaces.space(elements.lagrange(2, max(2, degree + problem.spaces.divergence_free)))
        self._points = Points.quadrature(domain, problem.spaces.mass_degree)
        self._surface = FacetPoints.of_degree(domain, problem.surfaces.exterior, 4)
        gradients = (ufl.grad(kind(self.space)) for kind in (ufl.TrialFunction, ufl.TestFunction))
        measure = ufl.dx(domain.mesh, metadata={"quadrature_degree": problem.spaces.mass_degree})
        self._form = compile_form(ufl.dot(*gradients) * measure, problem.comm)
        self._numbers = global_numbers(self.space)
        self._pieces = problem.dirichlet.pieces.joined_at_vertices()
        self._factored: tuple[np.ndarray, PETSc.KSP] | None = None

    def solve(self, state: State) -> tuple[fem.FunctionSpace, np.ndarray]:
        """The space, and the ghosted values in it."""
        problem, points = self.problem, self._points
        velocity = with_ghosts(problem.spaces.velocity, state.fields["velocity"])
        ux, uy, _ = problem.spaces.kinematics.in_space(points.values(problem.spaces.velocity, velocity))
        flux = np.array([[-uy, ux]]) / (2 * np.pi if points.domain.axisymmetric else 1)
        load = scatter_reverse(self.space, points.assemble_vector(self.space, flux=flux))
        zero = self._zero_nodes(velocity)
        if self._factored is None or not np.array_equal(zero, self._factored[0]):
            self._factored = zero, self._factorize(zero)
        solution, right_side = self._factored[1].getOperators()[0].createVecs()
        right_side.array_w[:] = np.where(np.isin(self._numbers[: owned_size(self.space)], zero), 0, load)
        self._factored[1].solve(right_side, solution)
        return self.space, with_ghosts(self.space, solution.array_r.copy())

    def _factorize(self, zero: np.ndarray) -> PETSc.KSP:
        matrix = petsc.assemble_matrix(self._form)
        matrix.assemble()
        matrix.zeroRowsColumns(zero.astype(PETSc.IntType))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(self.problem.comm)
        ksp.setOptionsPrefix("stream_function_")
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.getPC().setType("cholesky")
        ksp.getPC().setFactorSolverType("mumps")
        ksp.setErrorIfNotConverged(True)
        return ksp

    def _zero_nodes(self, velocity: np.ndarray) -> np.ndarray:
        """The global numbers of the nodes where psi is zero. Every rank gets the boundary's outline for this."""
        problem, surface = self.problem, self._surface
        on_surface = surface.values(problem.spaces.velocity, velocity)
        crossing = np.abs(dot(on_surface, problem.spaces.normals(surface))).max(axis=1)
        closed = crossing <= 1e-6 * largest(problem.comm, np.abs(velocity))
        for entry, facets in problem.surfaces.entries:
            may_be_crossed = entry.velocity or entry.is_exact or isinstance(entry, Developed)
            if entry.holds != "all" or not may_be_crossed:
                closed[facets[problem.surfaces.exterior]] = entry.holds in ("all", "normal")
        closure = np.array(self.space.ufl_element().basix_element.entity_closure_dofs[1])
        nodes = self._numbers[self.space.dofmap.list[surface.cells[:, None], closure[surface.facets]]]
        parts = problem.comm.allgather((nodes, closed, surface.x.mean(axis=2).T, self._pieces.of_cell[surface.cells]))
        nodes, closed, middles, piece = (np.concatenate(part) for part in zip(*parts, strict=True))

        # Each piece's lowest facet of wall, or its lowest facet of all if fluid crosses every one.
        order = np.lexsort([*middles.T, ~closed])
        lowest = order[np.unique(piece[order], return_index=True)[1]]
        vertices, ends = np.unique(nodes[:, :2], return_inverse=True)
        ends = ends.reshape(-1, 2)
        stretch = components(len(vertices), *ends[closed].T)[1][ends[:, 0]]
        on_zero_wall = closed & np.isin(stretch, stretch[lowest[closed[lowest]]])
        lone_nodes = nodes[lowest[~closed[lowest]], 2]
        return np.union1d(nodes[on_zero_wall], lone_nodes)
