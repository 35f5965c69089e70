# yaml-language-server: $schema=implicitflow.schema.json
# A thin oil is sheared in a cone-and-plate rheometer. By how much does the secondary flow falsify the reading?
# The cone flings the oil outwards, and it returns along the plate. `apparent_viscosity` is what the instrument
# would report, by the formula for simple shear. With `convection: false` it is the true viscosity, within 0.3%.
# SI units.

parameters:
  omega: 30            # rad/s
  radius: 25e-3        # m; this and the angle are those of the mesh
  angle: 4*pi/180
  rate: omega/angle    # the nominal shear rate, 1/s

mesh: {file: ../meshes/cone.msh, scale: 1e-3}   # drawn in millimetres
geometry: axisymmetric
swirl: true

fluid:
  law: newtonian
  viscosity: 0.01   # Pa s
  density: 900      # kg/m^3

boundaries:
  - {at: rim, type: slip}   # the free surface, which is taken to keep its shape
  - {at: plate, type: no-slip}
  - {at: cone, type: velocity, value: [0, 0, omega*y]}

monitors:
  torque: {torque: plate}   # N m
  # The torque is the dissipated power over omega, and in simple shear it is 2 pi radius^3 viscosity rate/3.
  apparent_viscosity: {integral: "inner(S, D)/omega*3/(2*pi*radius^3*rate)"}   # Pa s
  secondary_speed: {max: sqrt(ux^2 + uy^2)}   # m/s
  across_gap: {line: [uy, uz], from: [0, 0.8*radius], to: [0.8*radius*tan(angle), 0.8*radius]}
