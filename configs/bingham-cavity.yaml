# yaml-language-server: $schema=implicitflow.schema.json
# A lid drives a Bingham fluid, with a true yield stress, round a square cavity. How much of the fluid yields, and
# how strong is the vortex? The `yielded` field shows a plug that turns with the vortex, and a dead zone on the floor.

parameters:
  Bn: 20   # yield stress against viscous stress; try 2 or 200

mesh:
  rectangle: {size: [1, 1], cells: [8, 8]}   # only a start: `accuracy` refines it

fluid: {law: bingham, viscosity: 1, yield_stress: Bn}

convection: false   # creeping flow

boundaries:
  - {at: top, type: velocity, value: [1, 0]}
  - {at: rest, type: no-slip}   # the later entry wins in the corners

accuracy: 0.02   # 2%; the yielded share needs the finer mesh, so the vortex comes out far more accurate

monitors:
  vortex: {min: stream_function}
  yielded_share: {mean: yielded}
  centreline: {line: [ux, shear_stress], from: [0.5, 0], to: [0.5, 1]}
