# yaml-language-server: $schema=implicitflow.schema.json
# A Bingham fluid is sheared between two plates, and at t = 0 the moving plate stops. How soon does the flow stop?
# This is the cessation of Couette flow. The higher the Bingham number, the sooner the flow rate Q(t) dies away.
#
#   mpirun implicitflow run bingham.yaml                           all three Bingham numbers
#   mpirun implicitflow run bingham.yaml --set parameters.Bn=5     one of your own

parameters:
  Bn: 2    # Bingham number: yield stress against viscous stress
  M: 200   # sharpness of the regularisation

sweep:
  Bn: [0, 2, 20]   # one run each, in subfolders; 0 is a Newtonian fluid

mesh:
  rectangle: {size: [1, 1], cells: [2, 64]}   # nothing varies along x, so two divisions are enough

# The law is S = (Bn/|D| + 1) D. The factors sqrt(2) turn the Frobenius norm |D| into the rheometer's shear rate.
fluid:
  law: bingham
  viscosity: 0.5
  yield_stress: Bn/sqrt(2)
  regularization: {papanastasiou: M/sqrt(2)}   # remove this line for a true yield stress

boundaries:
  - {at: [left, right], type: pressure, value: 0}   # open ends
  - {at: [top, bottom], type: no-slip}

initial: [1 - y, 0]   # the Couette profile

time: {end: 1, until: rest}   # the steps adapt by themselves

monitors:
  Q: {flow_rate: right}   # a column of history.csv
  profile: {line: [ux, shear_stress], from: [0.5, 0], to: [0.5, 1]}
