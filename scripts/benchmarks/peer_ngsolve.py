"""The regularised Bingham cavity on NGSolve: Taylor-Hood, damped Newton, and continuation in m."""

import json

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh

ng.SetNumThreads(1)
mesh = MakeStructured2DMesh(quads=False, nx=64, ny=64, flip_triangles=True)
X = ng.VectorH1(mesh, order=2, dirichlet=".*") * ng.H1(mesh, order=1)
(u, p), (v, q) = X.TnT()
state = ng.GridFunction(X)
state.components[0].Set(ng.CF((16 * ng.x**2 * (1 - ng.x) ** 2, 0)), definedon=mesh.Boundaries("top"))

# The tangent is written out, which assembles faster than automatic differentiation.
m = ng.Parameter(1)
D, Du, Dv = (ng.Sym(ng.Grad(w)) for w in (state.components[0], u, v))
rate = ng.sqrt(2 * ng.InnerProduct(D, D) + 1e-16)
decay = ng.exp(-m * rate)
viscosity = 1 + 20 * (1 - decay) / rate
softening = 4 * (1 + 20 * m * decay - viscosity) / rate**2
dx = ng.dx(intrules={ng.TRIG: ng.IntegrationRule([(1 / 6, 1 / 6), (2 / 3, 1 / 6), (1 / 6, 2 / 3)], [1 / 6] * 3)})
tangent = 2 * viscosity * ng.InnerProduct(Du, Dv) + softening * ng.InnerProduct(D, Du) * ng.InnerProduct(D, Dv)
# The small pressure mass lets NGSolve's fastest solver, its LDL^T without pivoting, take the saddle point.
jacobian = ng.BilinearForm((tangent - p * ng.div(v) - q * ng.div(u) - 1e-9 * p * q).Compile() * dx, symmetric=True)
balance = 2 * viscosity * ng.InnerProduct(D, Dv) - state.components[1] * ng.div(v) - q * ng.Trace(D)
residual = ng.LinearForm(balance.Compile() * dx)

step, inverse, iterations = state.vec.CreateVector(), None, 0
residual.Assemble()
for value, tolerance in ((0.1, 0.3), (1, 0.3), (10, 0.1), (100, 0.03), (1000, 1e-6)):
    m.Set(value)
    residual.Assemble()
    for _ in range(60):
        iterations += 1
        jacobian.Assemble()
        if inverse is None:
            inverse = jacobian.mat.Inverse(X.FreeDofs(), inverse="sparsecholesky")
        else:
            inverse.Update()
        step.data = inverse * residual.vec
        start, damping = abs(ng.InnerProduct(step, residual.vec)), 1.0
        state.vec.data -= step
        residual.Assemble()
        while iterations > 1 and -ng.InnerProduct(step, residual.vec) > 0.5 * start and damping > 1e-4:
            damping /= 2
            state.vec.data += damping * step
            residual.Assemble()
        velocity = X.Range(0)
        if ng.Norm(step[velocity]) < tolerance * ng.Norm(state.vec[velocity]):
            break
    else:
        raise SystemExit(f"no convergence at m = {value}")
energy = ng.Integrate(ng.InnerProduct(state.components[0], state.components[0]) / 2, mesh, order=4)
print(json.dumps({"answer": energy, "newton_iterations": iterations}))
