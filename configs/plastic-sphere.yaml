# yaml-language-server: $schema=implicitflow.schema.json
# A sphere creeps ever more slowly through a Bingham fluid. What is the least force that keeps it moving?
# Its radius R is 1, and the yield stress is chosen so that 1/drag.x is the yield number Y = 2 pi R^2 (yield stress)/F.
# As Bn grows, Y tends to 0.143, at which the sphere stops (Beris and others, 1985).

sweep:
  Bn: [1e3, 1e5]   # yield stress times diameter over viscosity times speed

mesh: {file: ../meshes/sphere.msh}   # the yielded envelope does not reach the tube
geometry: axisymmetric

fluid: {law: bingham, viscosity: 1/(pi*Bn), yield_stress: 1/(2*pi)}

convection: false

boundaries:
  - {at: axis, type: axis}
  - {at: sphere, type: velocity, value: [-1, 0]}
  - {at: rest, type: no-slip}

accuracy: 1e-2

monitors:
  drag: {force: sphere}
