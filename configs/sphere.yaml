# yaml-language-server: $schema=implicitflow.schema.json
# A sphere creeps through a Bingham fluid, in a tube five times as wide. How does the yield stress raise the drag?
# The radius and the speed are 1, and we move with the sphere. An envelope of yielded fluid surrounds it, and shrinks as
# Bn grows. The drag over 6 pi is the factor on Stokes's law; the tube alone makes that factor 1.680.

sweep:
  Bn: [0, 2, 20]   # yield stress times diameter over viscosity times speed

mesh: {file: ../meshes/sphere.msh}
geometry: axisymmetric   # x is the axis and y the radius; forces cover the full revolution

fluid: {law: bingham, viscosity: 1, yield_stress: Bn/2}

convection: false

boundaries:
  - {at: axis, type: axis}
  - {at: outlet, type: pressure, value: 0}
  - {at: [inlet, tube], type: velocity, value: [1, 0]}
  - {at: sphere, type: no-slip}

monitors:
  drag: {force: sphere}
