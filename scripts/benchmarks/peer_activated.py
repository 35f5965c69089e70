"""The activated cavity by the paper's recipe on plain DOLFINx: three fields, one matrix, MUMPS.

usage: peer_activated.py DIVISIONS STAGES
"""

# ruff: noqa: I001 - MPI must load before DOLFINx
from mpi4py import MPI
import json
import sys
import time

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

divisions, stages = map(int, sys.argv[1:])
square = mesh.create_unit_square(MPI.COMM_SELF, divisions, divisions)
points, triangles = square.geometry.x[:, :2], square.geometry.dofmaps[0]
centres = len(points) + np.arange(len(triangles))
cells = np.vstack([np.column_stack([triangles[:, [i, (i + 1) % 3]], centres]) for i in range(3)])
geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
domain = mesh.create_mesh(MPI.COMM_SELF, cells, geometry, np.vstack([points, points[triangles].mean(axis=1)]))

elements = [("DG", 1, (3,)), ("Lagrange", 2, (2,)), ("DG", 1, ())]
W = fem.functionspace(
    domain, basix.ufl.mixed_element([basix.ufl.element(f, "triangle", k, shape=s) for f, k, s in elements])
)
w = fem.Function(W)
(s, u, p), (t, v, q) = ufl.split(w), ufl.TestFunctions(W)
S, T = (ufl.as_matrix([[a[0], a[2]], [a[2], a[1]]]) for a in (s, t))
x, y = ufl.SpatialCoordinate(domain)
M, delta = fem.Constant(domain, 100.0), fem.Constant(domain, 0.0)
size = ufl.sqrt(ufl.inner(S, S) + 1e-20)
inside = ufl.conditional(ufl.le((x - 0.5) ** 2 + (y - 0.5) ** 2, (3 / 8) ** 2), 1.0, 0.0)
law = (inside * delta * (1 - ufl.exp(-M * size)) / size + 1) * S - ufl.sym(ufl.grad(u))
F = (ufl.inner(law, T) + ufl.inner(S, ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx(degree=2)
F += ufl.dot(ufl.grad(u) * u, v) * ufl.dx(degree=5)

V = W.sub(1).collapse()[0]
lid = fem.Function(V)
lid.interpolate(lambda x: np.array([16 * x[0] ** 2 * (1 - x[0]) ** 2 * np.isclose(x[1], 1), 0 * x[0]]))
domain.topology.create_connectivity(1, 2)
walls = fem.locate_dofs_topological((W.sub(1), V), 1, mesh.exterior_facet_indices(domain.topology))
bcs = [fem.dirichletbc(lid, walls, W.sub(1)), fem.dirichletbc(0.0, W.sub(2).dofmap.list[0, :1], W.sub(2))]
options = {
    "snes_linesearch_type": "bt",
    "snes_atol": 1e-8,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}
problem = NonlinearProblem(F, w, bcs=bcs, petsc_options_prefix="peer_", petsc_options=options)
marks: list[tuple[int, float]] = []
problem.solver.setMonitor(lambda solver, iteration, norm: marks.append((iteration, time.perf_counter())))
for stage in range(stages + 1):
    M.value, delta.value = 100.0 + stage, min(2.5, 0.05 * stage)
    problem.solve()

steps = [now - marks[index - 1][1] for index, (iteration, now) in enumerate(marks) if iteration]
energy = fem.assemble_scalar(fem.form(ufl.dot(u, u) / 2 * ufl.dx))
print(json.dumps({"answer": energy, "newton_iterations": len(steps), "step_seconds": np.median(steps)}))
