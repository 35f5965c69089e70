"""Couette cessation on plain DOLFINx: velocity and pressure only, implicit Euler, MUMPS.

usage: peer_couette.py STEPS
"""

# ruff: noqa: I001 - MPI must load before DOLFINx
from mpi4py import MPI
import json
import sys

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

steps = int(sys.argv[1])
domain = mesh.create_unit_square(MPI.COMM_SELF, 2, 64)
pair = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
W = fem.functionspace(domain, basix.ufl.mixed_element(pair))
w, before = fem.Function(W), fem.Function(W)
w.sub(0).interpolate(lambda x: np.array([(1 - x[1]) * (x[1] > 0), 0 * x[1]]))
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
D = ufl.sym(ufl.grad(u))
size = ufl.sqrt(ufl.inner(D, D) + 1e-16)
S = (2 * (1 - ufl.exp(-200 * size)) / size + 1) * D
acceleration = (u - ufl.split(before)[0]) / fem.Constant(domain, 0.05 / steps) + ufl.grad(u) * u
F = (ufl.inner(S, ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx(degree=2)
F += ufl.dot(acceleration, v) * ufl.dx(degree=5)

plates = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1] * (1 - x[1]), 0))
held = ((W.sub(0).sub(0), plates), (W.sub(0).sub(1), mesh.exterior_facet_indices(domain.topology)))
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 1, facets), space) for space, facets in held]
options = {
    "snes_linesearch_type": "bt",
    "snes_atol": 1e-8,
    "snes_max_it": 200,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}
problem = NonlinearProblem(F, w, bcs=bcs, petsc_options_prefix="peer_", petsc_options=options)
iterations = 0
for _ in range(steps):
    before.x.array[:] = w.x.array
    problem.solve()
    iterations += problem.solver.getIterationNumber()
print(json.dumps({"answer": fem.assemble_scalar(fem.form(u[0] * ufl.dx)), "newton_iterations": iterations}))
