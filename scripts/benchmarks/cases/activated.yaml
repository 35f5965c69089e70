parameters: {delta_s: 2.5, M: 200}
mesh:
  rectangle: {size: [1, 1], cells: [32, 32]}
elements: scott-vogelius
fluid:
  law: activated
  viscosity: 0.5
  activation_rate: where((x - 0.5)^2 + (y - 0.5)^2 <= (3/8)^2, sqrt(2)*delta_s, 0)
  regularization: {papanastasiou: sqrt(2)*M}
boundaries:
  - {at: top, type: velocity, value: [16*x^2*(1 - x)^2, 0]}
  - {at: rest, type: no-slip}
monitors:
  energy: {integral: "dot(u, u)/2"}
