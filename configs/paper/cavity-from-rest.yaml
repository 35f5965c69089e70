# yaml-language-server: $schema=../implicitflow.schema.json
# The activated cavity, stepped in time from rest. The paper stops when a step of 5e-6 changes u by
# under 1e-6, which is a rate of 0.2; the second run goes on to a true steady state.
# The paper's own steps are: --set "time={end: 10, step: 5e-6, scheme: euler, until: {change: 1e-6}}"
parameters: {delta_s: 2.5, M: 200}
sweep:
  rate: [0.2, 1e-6]
mesh:
  rectangle: {size: [1, 1], cells: [32, 32]}
elements: scott-vogelius
fluid:
  law: activated
  viscosity: 0.5
  activation_rate: where((x - 0.5)^2 + (y - 0.5)^2 <= (3/8)^2, sqrt(2)*delta_s, 0)
  regularization: {papanastasiou: sqrt(2)*M}
boundaries:
  - {at: top, type: velocity, value: [16*x^2*(1 - x)^2*y^2, 0]}
  - {at: rest, type: no-slip}
time: {end: 100, until: {rate: rate}}
monitors:
  energy: {integral: "dot(u, u)/2"}
  dissipation: {integral: "inner(S, D)"}
  profile: {line: [norm(S), norm(D)], from: [0.65, 0], to: [0.65, 1], points: 401}
