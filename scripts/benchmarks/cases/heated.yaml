# A regularised Bingham cavity that its own shear heats, which lowers its viscosity up to fourfold.
mesh:
  rectangle: {size: [1, 1], cells: [64, 64]}
fluid: {law: bingham, viscosity: exp(-T), yield_stress: 2, regularization: {papanastasiou: 400}}
convection: false
boundaries:
  - {at: top, type: velocity, value: [16*x^2*(1 - x)^2, 0]}
  - {at: rest, type: no-slip}
scalars:
  T: {capacity: 100, conductivity: 0.1, source: "inner(S, D)", boundaries: [{at: rest, value: 0}]}
monitors:
  answer: {max: T}
