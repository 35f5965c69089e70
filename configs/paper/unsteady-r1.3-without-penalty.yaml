# yaml-language-server: $schema=../implicitflow.schema.json
# Table 5: time steps from the steady solution, without the penalty term, r = 1.3.
# Taylor-Hood is singular on two triangles, so the first mesh has h = 0.5.
parameters: {r: 1.3, nu: 0.5, eps: 1e-5, a: 1.01, b: 2/r - 0.99}
mesh:
  rectangle: {size: [1, 1], cells: [2, 2]}
elements: taylor-hood
fluid:
  law: carreau
  viscosity: nu*eps^(r - 2)
  time_constant: 1/(sqrt(2)*eps)
  index: r - 1
convection: true
exact:
  velocity: [(x^2 + y^2)^((a - 1)/2)*y, -(x^2 + y^2)^((a - 1)/2)*x]
  pressure: (x^2 + y^2)^(b/2)
  norms: {r: r, epsilon: eps}
boundaries:
  - {at: rest, type: velocity, value: exact}
time: {end: 0.1, step: 0.005, scheme: euler}
output: {interval: 0.1}
study: {levels: 5}
