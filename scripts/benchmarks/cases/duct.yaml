parameters: {n: 32}
mesh:
  rectangle: {size: [1, 1], cells: [n, n]}
geometry: duct
duct: {pressure_gradient: 1}
fluid: {law: bingham, viscosity: 1, yield_stress: 0.15}
boundaries:
  - {at: rest, type: no-slip}
monitors:
  Q: {integral: uz}
