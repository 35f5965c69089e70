# yaml-language-server: $schema=implicitflow.schema.json
# A Bingham fluid fills the gap between two cylinders, and the inner one turns. What is the torque, and how much of the
# gap is sheared? The radii are 1 and 2. The fluid shears only out to the radius R, and is rigid beyond it. We take the
# speed from the Reiner-Riwlin equation, so the torque per length must come out as -2 pi yield_stress R^2 = -141.372.

parameters:
  tau: 10   # yield stress
  mu: 1     # plastic viscosity
  R: 1.5
  omega: tau/(2*mu)*(R^2 - 1 - 2*log(R))

mesh: {file: ../meshes/annulus.msh}

fluid: {law: bingham, viscosity: mu, yield_stress: tau}

boundaries:
  - {at: inner, type: velocity, value: [-omega*y, omega*x]}
  - {at: outer, type: no-slip}

monitors:
  torque: {torque: inner, about: [0, 0]}
  gap: {line: [uy, shear_stress], from: [1, 0], to: [2, 0]}
