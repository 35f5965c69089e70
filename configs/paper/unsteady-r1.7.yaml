# yaml-language-server: $schema=../implicitflow.schema.json
# Table 3: unsteady Carreau flow with convection, r = 1.7.
parameters: {r: 1.7, nu: 0.5, eps: 1e-5, a: 1.01, b: 2/r - 0.99}
mesh:
  rectangle: {size: [1, 1], cells: [1, 1]}
elements: {family: scott-vogelius, stress: traceless}
fluid:
  law: carreau
  viscosity: nu*eps^(r - 2)
  time_constant: 1/(sqrt(2)*eps)
  index: r - 1
convection: true
exact:
  velocity: [t*(x^2 + y^2)^((a - 1)/2)*y, -t*(x^2 + y^2)^((a - 1)/2)*x]
  pressure: t^2*(x^2 + y^2)^(b/2)
  norms: {r: r, epsilon: eps}
boundaries:
  - {at: rest, type: velocity, value: exact}
time: {end: 0.1, step: 0.002, scheme: euler}
output: {interval: 0.1}
study: {levels: 6}
