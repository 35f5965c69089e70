# yaml-language-server: $schema=implicitflow.schema.json
# A pipeline of waxy crude oil has gelled at rest, and the pumps start again. How long does the flow take to recover?
# The pressure is just over what breaks the gel. Shear then wears the gel's structure down, as in Houska's model, so
# the flow starts slowly and speeds up. SI units.

parameters:
  radius: 0.15        # m
  gradient: 1500      # Pa/m; the gel holds up to 2*100/radius = 1333
  build_up: 2e-4      # 1/s
  breakdown: 2e-3     # per unit of strain

# The pipe is endless, so one short slice of it is enough.
mesh:
  rectangle: {size: [radius/10, radius], cells: [2, 96]}
geometry: axisymmetric

fluid:
  law: bingham
  yield_stress: 20 + 80*structure   # Pa
  viscosity: 2 + 8*structure        # Pa s
  density: 870                      # kg/m^3

boundaries:
  - {at: left, type: periodic, with: right, pressure_drop: gradient*radius/10}
  - {at: bottom, type: axis}
  - {at: top, type: no-slip}

scalars:
  structure:   # 1 in the gel, 0 when it is all broken
    source: build_up*(1 - structure) - breakdown*structure*shear_rate
    initial: 1
    bounds: [0, 1]

time: {end: 300}   # s

monitors:
  flow_rate: {flow_rate: right}                  # m^3/s
  wall_structure: {mean: structure, over: top}
  across: {line: [ux, structure], from: [0, 0], to: [0, radius]}
