# yaml-language-server: $schema=implicitflow.schema.json
# Drilling mud flows up an eccentric well, with the drill pipe still and turning. What pressure does each pump rate
# take, and does the mud stall on the narrow side? A 5 inch pipe lies off centre in an 8.5 inch hole. `gradient` is the
# frictional pressure loss per metre; the mud's weight comes on top. The flow is taken to be laminar, and the same in
# every section. SI units.

parameters:
  pipe: 0.0635        # radius, m
  hole: 0.108         # radius, m
  eccentricity: 0.5   # 0 is centred; at 1 the pipe would touch the wall
  offset: eccentricity*(hole - pipe)
  omega: 2*pi*rpm/60  # rad/s

sweep:
  rpm: [0, 120]
  litres_per_minute: [200, 700, 1500]

mesh:
  annulus: {inner: pipe, outer: hole, offset: offset, cells: [40, 10]}
geometry: duct
duct: {flow_rate: litres_per_minute/60000}   # m^3/s

fluid:
  law: herschel-bulkley
  yield_stress: 8    # Pa
  consistency: 0.5   # Pa s^n
  index: 0.6
  density: 1200      # kg/m^3

boundaries:
  - {at: inner, type: velocity, value: [-omega*y, omega*(x - offset), 0]}   # about the pipe's own centre
  - {at: outer, type: no-slip}

monitors:
  gradient: {mean: pressure_gradient}                           # Pa/m
  torque: {torque: inner, about: [offset, 0]}                   # N m per metre of pipe
  narrow_side: {probe: uz, at: [(offset + pipe + hole)/2, 0]}   # m/s; mud that stalls here clears no cuttings
  wide_side: {probe: uz, at: [(offset - pipe - hole)/2, 0]}     # m/s
