# yaml-language-server: $schema=../implicitflow.schema.json
# The flow-rate figure: cessation of Couette flow for several Bingham numbers.
parameters: {Bn: 2, M: 200}
sweep:
  Bn: [0, 2, 20]
mesh:
  rectangle: {size: [1, 1], cells: [2, 64]}
fluid:
  law: bingham
  viscosity: 0.5
  yield_stress: Bn/sqrt(2)
  regularization: {papanastasiou: M/sqrt(2)}
boundaries:
  - {at: [left, right], type: pressure, value: 0}
  - {at: [top, bottom], type: no-slip}
initial: [1 - y, 0]
time: {end: 0.6, until: rest}
output: {interval: 0.01}
monitors:
  Q: {flow_rate: right}
