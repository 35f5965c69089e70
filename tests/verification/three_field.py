"""A reference solver: the three-field system of Farrell, Gazca-Orozco and Süli, in plain UFL.

It uses nothing of implicitflow. In a unit square whose top moves, it finds S, u and p such that

    (G(S, D(u)), T) = 0
    (du/dt, v) + B(u, u, v) + (S, D(v)) - (p, div v) = (f, v)
    (div u, q) = 0

for all T, v and q, with one Newton iteration on the whole system. The law is never solved for S.
The velocity is continuous P2, the stress discontinuous P1, and the pressure P1.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem.petsc import NonlinearProblem

EXACT_DEGREE = 6
"""Integrates every term but the law exactly, for data that are polynomials of degree four or less."""
NEWTON = {
    "snes_linesearch_type": "bt",
    "snes_atol": 1e-13,
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_it": 100,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 400,
}


def strain_rate(u):
    return ufl.sym(ufl.grad(u))


def skew_convection(u, v):
    return (ufl.dot(ufl.grad(u) * u, v) - ufl.dot(ufl.grad(v) * u, u)) / 2


def integral(integrand, mesh):
    form = fem.form(integrand * ufl.dx(mesh, degree=EXACT_DEGREE))
    return mesh.comm.allreduce(fem.assemble_scalar(form))


class ThreeFieldCavity:
    """`law(S, D)` is G, signed to rise with S. `lid(x)` is the top's speed, and `force(x, y)` a pair.

    The law is integrated with a rule of degree `law_degree`. With a discontinuous pressure on a
    barycentrically split mesh, the elements are Scott and Vogelius's.
    """

    def __init__(self, mesh, law, *, lid, force, law_degree=2, continuous_pressure=True):
        self.mesh = mesh
        elements = [
            basix.ufl.element("DG", "triangle", 1, shape=(3,)),
            basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)),
            basix.ufl.element("Lagrange", "triangle", 1, discontinuous=not continuous_pressure),
        ]
        self._space = fem.functionspace(mesh, basix.ufl.mixed_element(elements))
        self._now, self._last, self._before_last = (fem.Function(self._space) for _ in range(3))
        self._time_weights = fem.Constant(mesh, np.zeros(3))
        self._nonlinearity = fem.Constant(mesh, 1.0)
        self._conditions = self._boundary_conditions(lid)

        S, u, p = self._fields(self._now)
        T, v, q = self._fields(ufl.TestFunction(self._space))
        velocities = [self._fields(level)[1] for level in (self._now, self._last, self._before_last)]
        acceleration = sum(self._time_weights[index] * velocity for index, velocity in enumerate(velocities))
        f = ufl.as_vector(force(*ufl.SpatialCoordinate(mesh)))
        # At zero `_nonlinearity` this is Stokes flow, from which Newton's method can start.
        G = self._nonlinearity * law(S, strain_rate(u)) + (1 - self._nonlinearity) * (S - 2 * strain_rate(u))
        inertia = ufl.dot(acceleration, v) + self._nonlinearity * skew_convection(u, v)
        momentum = inertia + ufl.inner(S, strain_rate(v)) - p * ufl.div(v) - ufl.dot(f, v)
        residual = ufl.inner(G, T) * ufl.dx(degree=law_degree)
        residual += (momentum - q * ufl.div(u)) * ufl.dx(degree=EXACT_DEGREE)
        self._problem = self._newton(residual)

    def solve_steady(self):
        self._solve_by_continuation()

    def march(self, initial, *, step, count, scheme):
        """Project `initial(x, y)` onto the discretely divergence-free fields, and take steps. The first is Euler's."""
        S, u, p = self._fields(self._now)
        T, v, q = self._fields(ufl.TestFunction(self._space))
        given = ufl.as_vector(initial(*ufl.SpatialCoordinate(self.mesh)))
        projection = ufl.inner(S, T) + ufl.dot(u - given, v) - p * ufl.div(v) - q * ufl.div(u)
        self._newton(projection * ufl.dx(degree=EXACT_DEGREE)).solve()
        for index in range(count):
            self._before_last.x.array[:] = self._last.x.array
            self._last.x.array[:] = self._now.x.array
            weights = [1.5, -2, 0.5] if scheme == "bdf2" and index > 0 else [1, -1, 0]
            self._time_weights.value = np.array(weights) / step
            self._solve_by_continuation()

    def solution(self):
        """UFL expressions by name. The pressure has zero mean."""
        S, u, p = self._fields(self._now)
        mean = fem.Constant(self.mesh, integral(p, self.mesh))
        return {"stress": S, "velocity": u, "pressure": p - mean}

    def _solve_by_continuation(self):
        for share in (0, 0.25, 0.5, 0.75, 0.9, 1):
            self._nonlinearity.value = share
            self._problem.solve()

    def _newton(self, residual):
        return NonlinearProblem(
            residual, self._now, bcs=self._conditions, petsc_options_prefix="reference_", petsc_options=NEWTON
        )

    @staticmethod
    def _fields(mixed):
        (xx, xy, yy), u, p = ufl.split(mixed)
        return ufl.as_matrix([[xx, xy], [xy, yy]]), u, p

    def _boundary_conditions(self, lid):
        """The velocity on the walls, and one value of the pressure."""
        self.mesh.topology.create_connectivity(1, 2)
        velocities = self._space.sub(1)
        wall_velocity = fem.Function(velocities.collapse()[0])
        wall_velocity.interpolate(lambda x: np.array([np.where(np.isclose(x[1], 1), lid(x[0]), 0), 0 * x[0]]))
        walls = dmesh.exterior_facet_indices(self.mesh.topology)
        on_walls = fem.locate_dofs_topological((velocities, wall_velocity.function_space), 1, walls)
        pressures = self._space.sub(2)
        first_pressure = pressures.dofmap.cell_dofs(0)[:1]
        return [fem.dirichletbc(wall_velocity, on_walls, velocities), fem.dirichletbc(0.0, first_pressure, pressures)]
