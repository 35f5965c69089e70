mesh:
  rectangle:
    size: [1, 1]
    cells: [2, 4]
    origin: [0, 0]
  scale: 1
  refine: 0
geometry: planar
swirl: false
elements: {family: taylor-hood, degree: 2, stress: discontinuous}
formulation: condensed
fluid:
  law: bingham
  density: 1
  viscosity: 0.5
  yield_stress: 2/sqrt(2)
  regularization: {papanastasiou: 200/sqrt(2)}
convection: true
boundaries:
- at: [left]
  type: pressure
  value: 0
- at: [right]
  type: pressure
  value: 0
- at: [rest]
  type: no-slip
initial: [1 - y, 0]
time: {end: 0.004, scheme: bdf2, step: 0.002, force: endpoint}
monitors:
  Q:
    flow_rate: [right]
solver: {linear: auto, tolerance: 1.0e-08, max_iterations: 60}
output:
  degree: 1
  fields: [velocity, pressure, stress, strain_rate, shear_rate, shear_stress, viscosity, yielded]
  checkpoint: 600
  report: false
