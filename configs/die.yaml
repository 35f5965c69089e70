# yaml-language-server: $schema=implicitflow.schema.json
# A ram extrudes a Herschel-Bulkley paste through a round 4:1 die, with wall slip. What pressure does the ram need,
# and where does the paste stand still? SI units.

parameters:
  ram_speed: 2e-3   # m/s
  barrel: 8e-3      # radius, m

mesh: {file: ../meshes/die.msh, scale: 1e-3}   # drawn in millimetres
geometry: axisymmetric

fluid:
  law: herschel-bulkley
  yield_stress: 2000   # Pa
  consistency: 1200    # Pa s^n
  index: 0.4
  density: 1800        # kg/m^3

boundaries:
  - {at: axis, type: axis}
  - {at: inlet, type: flow-rate, value: pi*barrel^2*ram_speed}   # m^3/s
  - {at: outlet, type: pressure, value: 0}
  # The paste sticks to the wall up to 1500 Pa; beyond that, each m/s of slip costs 2e5 Pa more.
  - {at: [barrel, land], type: stick-slip, threshold: 1500, friction: 2e5}

monitors:
  ram_pressure: {mean: p, over: inlet}                # Pa
  land_stress: {mean: wall_shear_stress, over: land}  # Pa
  land_slip: {mean: ux, over: land}                   # m/s
  across_land: {line: [ux, shear_stress], from: [10e-3, 0], to: [10e-3, 2e-3]}
