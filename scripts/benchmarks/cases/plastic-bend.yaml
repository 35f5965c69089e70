mesh: {file: ../../../meshes/bend.msh, scale: 0.01}
fluid: {law: herschel-bulkley, yield_stress: 20, consistency: 2, index: 0.5, density: 1000}
boundaries:
  - {at: inlet, type: flow-rate, value: 3e-6}
  - {at: outlet, type: pressure, value: 0}
  - {at: middle, type: symmetry}
  - {at: wall, type: no-slip}
monitors:
  energy: {integral: "dot(u, u)/2"}
