# yaml-language-server: $schema=../implicitflow.schema.json
# The streamline and profile figures: the activated cavity beside the Newtonian one (delta_s = 0),
# by the paper's own continuation.
parameters: {delta_s: 2.5, M: 200}
sweep:
  delta_s: [2.5, 0]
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
continuation:
  M: {from: 100, step: 1}
  delta_s: {from: 0, step: 0.05}
monitors:
  energy: {integral: "dot(u, u)/2"}
  dissipation: {integral: "inner(S, D)"}
  profile: {line: [norm(S), norm(D)], from: [0.65, 0], to: [0.65, 1], points: 401}
