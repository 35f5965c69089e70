mesh:
  rectangle:
    size: [1, 1]
    cells: [1, 4]
    origin: [0, 0]
  scale: 1
  refine: 0
geometry: planar
swirl: false
elements: {family: taylor-hood, degree: 2, stress: discontinuous}
formulation: condensed
fluid: {law: bingham, density: 1, viscosity: 1, yield_stress: 1.4}
convection: false
boundaries:
- at: [left]
  type: pressure
  value: 4
- at: [right]
  type: pressure
  value: 0
- at: [rest]
  type: no-slip
accuracy: {tolerance: 0.2}
monitors:
  Q:
    flow_rate: [right]
solver: {linear: auto, tolerance: 1.0e-06, max_iterations: 60}
output:
  degree: 1
  fields: [velocity, pressure, stress, strain_rate, shear_rate, shear_stress, viscosity, yielded]
  checkpoint: 600
  report: false
