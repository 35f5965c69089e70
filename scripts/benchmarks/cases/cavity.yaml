mesh:
  rectangle: {size: [1, 1], cells: [64, 64]}
fluid: {law: bingham, viscosity: 1, yield_stress: 20, regularization: {papanastasiou: 1000}}
convection: false
boundaries:
  - {at: top, type: velocity, value: [16*x^2*(1 - x)^2, 0]}
  - {at: rest, type: no-slip}
monitors:
  energy: {integral: "dot(u, u)/2"}
