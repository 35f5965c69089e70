# yaml-language-server: $schema=implicitflow.schema.json
# A shear-thinning polymer solution flows round a pipe bend of 10 mm radius, in 3D. What pressure does that take,
# and what force acts on the bend? The flow is symmetric, so only half of the pipe is meshed. SI units.

parameters:
  flow: 6e-5   # m^3/s through the whole pipe

mesh: {file: ../meshes/bend.msh, scale: 0.01}

fluid: {law: carreau, viscosity: 2, time_constant: 1.5, index: 0.45, density: 1000}

boundaries:
  - {at: inlet, type: flow-rate, value: flow/2}
  - {at: outlet, type: pressure, value: 0}
  - {at: middle, type: symmetry}
  - {at: wall, type: no-slip}

monitors:
  pressure_drop: {mean: p, over: inlet}                 # Pa
  load: {force: wall}                                   # N, on this half
  peak_stress: {max: wall_shear_stress, over: wall}     # Pa
