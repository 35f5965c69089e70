mesh:
  rectangle: {size: [1, 1], cells: [8, 8]}
fluid: {law: bingham, viscosity: 1, yield_stress: 200}
convection: false
boundaries:
  - {at: {where: y == 1}, type: velocity, value: [1, 0]}
  - {at: rest, type: no-slip}
monitors:
  vortex: {min: stream_function}
