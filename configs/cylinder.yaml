# yaml-language-server: $schema=implicitflow.schema.json
# A Newtonian fluid flows steadily past a cylinder in a channel, at Re = 20. What are the drag and the lift?
# This is benchmark 2D-1 of Schäfer and Turek. 500 times `load` gives the drag and lift coefficients, whose reference
# values are 5.5795 and 0.010619. `implicitflow mesh` lists the names of the boundaries in a mesh file.

mesh: {file: ../meshes/cylinder.msh}   # relative to this file

fluid: {law: newtonian, viscosity: 1e-3}

boundaries:
  - {at: inlet, type: velocity, value: [1.2*y*(0.41 - y)/0.41^2, 0]}
  - {at: outlet, type: pressure, value: 0}
  - {at: [walls, cylinder], type: no-slip}

monitors:
  load: {force: cylinder}
  p_front: {probe: p, at: [0.15, 0.2]}
  p_back: {probe: p, at: [0.25, 0.2]}
