# yaml-language-server: $schema=implicitflow.schema.json
# A cylinder creeps through a stiff Bingham fluid. What force does it take to move it?
# The fluid yields only within two diameters of the cylinder, so the outer wall has no effect. The diameter and the yield
# stress are 1, so drag.x is the force over their product. Tokpavi, Magnin and Jay (2008) fit 11.98 + 20.43 Bn^-0.68 to
# that, which is 12.87 and 12.17 here.

sweep:
  Bn: [100, 1000]   # yield stress times diameter over viscosity times speed

mesh:
  annulus: {inner: 0.5, outer: 3, cells: [24, 6]}

fluid: {law: bingham, viscosity: 1/Bn, yield_stress: 1}

convection: false

boundaries:
  - {at: inner, type: velocity, value: [-1, 0]}
  - {at: outer, type: no-slip}

accuracy: 1e-2   # the run finds the thin layer on the cylinder by itself

monitors:
  drag: {force: inner}
