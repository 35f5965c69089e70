parameters: {n: 32}
mesh:
  box: {size: [1, 1, 1/n], cells: [n, n, 1]}
fluid: {law: bingham, viscosity: 1, yield_stress: 0.15}
convection: false
boundaries:
  - {at: back, type: pressure, value: 1/n}
  - {at: front, type: pressure, value: 0}
  - {at: rest, type: no-slip}
monitors:
  Q: {flow_rate: front}
