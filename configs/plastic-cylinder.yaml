# yaml-language-server: $schema=implicitflow.schema.json
# A cylinder of unit diameter creeps through a stiff Bingham fluid. The fluid yields only within two diameters of it,
# so the outer wall has no effect. With a unit yield stress, drag.x is F/(yield stress times diameter).
# Tokpavi, Magnin and Jay (2008) fit 11.98 + 20.43 Bn^-0.68 to it: 12.87 and 12.17 here.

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
