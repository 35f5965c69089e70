# Schäfer and Turek's case 2D-3, up to just after its largest lift.
mesh: {file: ../../../meshes/cylinder.msh}
fluid: {law: newtonian, viscosity: 1e-3}
boundaries:
  - {at: inlet, type: velocity, value: [6*sin(pi*t/8)*y*(0.41 - y)/0.41^2, 0]}
  - {at: outlet, type: pressure, value: 0}
  - {at: [walls, cylinder], type: no-slip}
time: {end: 6.2}
monitors:
  load: {force: cylinder}
