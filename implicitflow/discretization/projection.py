"""The forms and fields that start an unsteady run."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.discretization import terms
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.points import Points
from implicitflow.discretization.problem import Problem, State
from implicitflow.discretization.spaces import node_means, summed
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere
from implicitflow.rheology.flow_curve import Smoothing


class Projection:
    """The density-weighted L2 product, in the layout of the problem's own matrix."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._density = problem.data.to_ufl(problem.case.fluid.density)
        spaces = [function.function_space for function in problem.equations.unknowns.values()]
        masses = [self._product(ufl.TrialFunction(space), space, problem.spaces.mass_degree) for space in spaces]
        blocks = [[mass if i == j else None for j in range(len(spaces))] for i, mass in enumerate(masses)]
        self._mass = compile_form(blocks if len(spaces) > 1 else masses[0], problem.comm)
        if len(spaces) > 1:
            problem.jacobian()  # PETSc drops the entries that the first assembly leaves unset.

    def _product(self, field: ufl.core.expr.Expr, space: fem.FunctionSpace, degree: int) -> ufl.Form:
        integrand = self._density * ufl.dot(field, ufl.TestFunction(space))
        return terms.volume_integral(
            self.problem.spaces.domain, integrand, max(degree, 2 * space.ufl_element().embedded_superdegree)
        )

    def matrix(self) -> PETSc.Mat:
        matrix = self.problem.equations.matrix
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._mass)
        matrix.assemble()
        return matrix

    def initial_load(self) -> np.ndarray:
        """The product of the initial velocity with each basis function."""
        problem, V = self.problem, self.problem.spaces.velocity
        load = np.zeros(len(problem.primal))
        if problem.exact:
            points = problem.exact.points
            density = problem.data.at(points, [problem.case.fluid.density])[0]
            load[problem.slices["velocity"]] = summed(V, points.tested(V, density * problem.exact.fields().velocity))
        elif problem.case.initial:
            form = self._product(problem.data.to_ufl(problem.case.initial), V, problem.spaces.load_degree)
            load[problem.slices["velocity"]] = summed(V, fem.assemble_vector(compile_form(form, problem.comm)).array)
        if anywhere(problem.comm, ~np.isfinite(load)):
            raise InputError("it is undefined or infinite in part of the mesh", ("initial",))
        return load


def set_velocity(problem: Problem, primal: np.ndarray, smoothing: Smoothing) -> None:
    """Make the velocity in `primal` the current one, with the stress that the law gives it."""
    spaces, primal = problem.spaces, primal.copy()
    if len(problem.slices) > 1:
        nodes = Points.in_cells(spaces.domain, spaces.stress.ufl_element().basix_element.points)
        strain = spaces.strain(nodes, problem.velocity(primal))
        fields = {"strain_rate": strain, "stress": problem.fluid.stress_at(nodes, strain, smoothing)}
        for name in [name for name in fields if name in problem.slices]:
            primal[problem.slices[name]] = node_means(spaces.stress, fields[name]).ravel()
    problem.restore(State(primal, problem.multipliers, problem.state.carried), smoothing)
    for material in problem.materials:
        material.settle(material.state.smoothing)
