# yaml-language-server: $schema=implicitflow.schema.json
# Glass beads flow down a long chute with a rough floor and smooth side walls. How much does the chute carry, and how
# deep is the layer that flows? Friction on the sides grows with depth, so the beads below that layer stay at rest.
# The mesh is the chute's cross-section. SI units.
# The beads' constants and the walls' friction are those of Jop, Forterre and Pouliquen, Nature 441 (2006).

parameters:
  slope: 25*pi/180
  width: 0.075          # m
  depth: 0.06           # m
  weight: 1500*9.81     # N/m^3, with the beads filling 60% of the volume

mesh:
  rectangle: {size: [width/2, depth], cells: [16, 48]}   # the right half
geometry: duct

fluid:
  law: granular
  friction: tan(20.9*pi/180)
  friction_inf: tan(32.76*pi/180)
  inertial_number: 0.279
  grain_size: 0.53e-3   # m
  grain_density: 2500   # kg/m^3
  density: 1500         # kg/m^3

force: [0, -weight*cos(slope), weight*sin(slope)]

boundaries:
  - {at: left, type: symmetry}
  - {at: top, type: traction, value: [0, 0, 0]}
  - {at: right, type: stick-slip, threshold: tan(10.4*pi/180)*p, friction: 0}   # Coulomb's law
  - {at: bottom, type: no-slip}

monitors:
  flow_rate: {integral: 2*uz}   # m^3/s
  surface_speed: {max: uz}      # m/s
  down_the_middle: {line: [uz, p], from: [0, depth], to: [0, 0]}
