# yaml-language-server: $schema=implicitflow.schema.json
# A polymer melt is rammed through a round 4:1 die with a cooled wall. How hot does the melt get, and what pressure
# does the ram need? Shear heats it, the wall of the land cools it, and its viscosity follows its temperature. SI units.

parameters:
  ram_speed: 0.02   # m/s
  barrel: 8e-3      # radius, m
  melt: 473         # K
  coolant: 433      # K
  shift: exp(6000*(1/T - 1/melt))   # Arrhenius's law, with an activation energy of 50 kJ/mol

mesh: {file: ../meshes/die.msh, scale: 1e-3}   # drawn in millimetres
geometry: axisymmetric

fluid:
  law: cross
  viscosity: 8000*shift      # Pa s
  time_constant: 0.4*shift   # s
  exponent: 0.65
  density: 760               # kg/m^3
convection: false            # the Reynolds number is 0.003

boundaries:
  - {at: axis, type: axis}
  - {at: inlet, type: developed, flow_rate: pi*barrel^2*ram_speed}   # m^3/s
  - {at: outlet, type: pressure, value: 0}
  - {at: [barrel, land], type: no-slip}

scalars:
  T:
    capacity: 760*2500      # density times specific heat, J/(m^3 K)
    conductivity: 0.25      # W/(m K)
    source: inner(S, D)     # viscous heating, W/m^3
    initial: melt
    boundaries:             # the barrel is insulated
      - {at: inlet, value: melt}
      - {at: land, flux: 2000*(coolant - T)}   # W/m^2, through the steel

accuracy: {tolerance: 0.01, monitors: [ram_pressure, cooling]}

monitors:
  ram_pressure: {mean: p, over: inlet}   # Pa
  cooling: {flux: land, of: T}           # W
  hottest: {max: T}                      # K
  across_land: {line: [ux, T], from: [10e-3, 0], to: [10e-3, 2e-3]}
