"""The forms that start an unsteady run."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.equations.symbols import volume_integral
from implicitflow.discretization.problem import Problem
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere


class Projection:
    """The L2 product, weighted by the density at t = 0, in the layout of the problem's own matrix."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._density = problem.data.to_ufl(problem.case.fluid.density)
        spaces = [unknown.space for unknown in problem.unknowns.values()]
        masses = [self._product(ufl.TrialFunction(space), space, problem.spaces.mass_degree) for space in spaces]
        blocks = [[mass if i == j else None for j in range(len(spaces))] for i, mass in enumerate(masses)]
        self._mass = compile_form(blocks if len(spaces) > 1 else masses[0], problem.comm)

    def _product(self, field: Any, space: fem.FunctionSpace, degree: int) -> ufl.Form:
        integrand = self._density * ufl.inner(field, ufl.TestFunction(space))
        exact_degree = 2 * space.ufl_element().embedded_superdegree
        return volume_integral(self.problem.spaces.domain, integrand, max(degree, exact_degree))

    def matrix(self) -> PETSc.Mat:
        problem = self.problem
        problem.data.bind(problem.data.initial)
        matrix = problem.equations.matrix
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._mass)
        matrix.assemble()
        return matrix

    def velocity_mass(self) -> PETSc.Mat:
        """A new matrix, whose rows for any other unknowns are zero."""
        mass = self.matrix().copy()
        is_velocity = mass.createVecLeft()
        is_velocity.array_w[self.problem.slices["velocity"]] = 1
        mass.diagonalScale(L=is_velocity)
        return mass

    def initial_load(self) -> np.ndarray:
        """The product of the initial velocity with each basis function, in the order of the primal unknowns."""
        problem, V, values = self.problem, self.problem.spaces.velocity, self.problem.data.initial
        load = np.zeros(problem.primal_size)
        if problem.exact:
            points = problem.exact.points
            density = problem.data.at(points, [problem.case.fluid.density], values)[0]
            momentum = density * problem.exact.fields(values).velocity
            load[problem.slices["velocity"]] = scatter_reverse(V, points.assemble_vector(V, momentum))
        elif problem.case.initial:
            form = self._product(problem.data.to_ufl(problem.case.initial), V, problem.spaces.load_degree)
            compiled = compile_form(form, problem.comm)
            problem.data.bind(values)
            load[problem.slices["velocity"]] = scatter_reverse(V, fem.assemble_vector(compiled).array)
        if anywhere(problem.comm, ~np.isfinite(load)):
            raise InputError("it is undefined or infinite in part of the mesh", ("initial",))
        return load
