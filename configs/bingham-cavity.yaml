# yaml-language-server: $schema=implicitflow.schema.json
# A lid-driven cavity with a true yield stress: no regularisation, and nothing to tune.
# The `yielded` field shows a plug that turns with the vortex and a dead zone on the floor.

parameters:
  Bn: 20   # yield stress against viscous stress; try 2 or 200

mesh:
  rectangle: {size: [1, 1], cells: [8, 8]}   # only a start: `accuracy` refines it

fluid: {law: bingham, viscosity: 1, yield_stress: Bn}

convection: false   # creeping flow

boundaries:
  - {at: top, type: velocity, value: [1, 0]}
  - {at: rest, type: no-slip}   # the later entry wins in the corners

accuracy: 0.02   # the yielded share decides how far; the vortex comes out far closer

monitors:
  vortex: {min: stream_function}
  yielded_share: {mean: yielded}
  centreline: {line: [ux, shear_stress], from: [0.5, 0], to: [0.5, 1]}
