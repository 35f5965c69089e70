parameters: {n: 16, Bn: 20}
mesh:
  box: {size: [1, 1, 1], cells: [n, n, n]}
fluid: {law: bingham, viscosity: 1, yield_stress: Bn}
convection: false
boundaries:
  - {at: top, type: velocity, value: [16*x*(1 - x)*z*(1 - z), 0, 0]}
  - {at: rest, type: no-slip}
monitors:
  energy: {integral: "dot(u, u)/2"}
