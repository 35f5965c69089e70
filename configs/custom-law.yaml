# yaml-language-server: $schema=implicitflow.schema.json
# A fluid with a law of your own flows through a channel. What flow rate does a given pressure drop drive?
# This law can be solved neither for the stress S nor for the strain rate D. Write it as it stands.
# A flow curve does as well, even one with kinks:  shear_rate = max(shear_stress - 0.7, 0)

parameters: {alpha: 0.4, beta: -0.2}

mesh:
  rectangle: {size: [1, 1], cells: [4, 32]}

fluid:
  law: custom
  relation: (1 + norm(S)^2)^alpha*S = 2*(1 + norm(D)^2)^beta*D

boundaries:
  - {at: left, type: pressure, value: 4}
  - {at: right, type: pressure, value: 0}
  - {at: [top, bottom], type: no-slip}

monitors:
  Q: {flow_rate: right}   # the flow curve's integral gives 1.18274
  across: {line: [ux, viscosity], from: [0.5, 0], to: [0.5, 1]}
