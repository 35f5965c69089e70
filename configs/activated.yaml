# yaml-language-server: $schema=implicitflow.schema.json
# A lid drives an activated fluid round a square cavity. Inside a central disc the fluid has no viscosity until its
# strain rate |D| passes delta_s; elsewhere it is Newtonian. Where is the fluid sheared enough to bear a stress?
# lines/profile.csv shows the stress staying near zero until that happens.

parameters:
  delta_s: 2.5   # the |D| at which viscosity sets in; 0 gives a Newtonian fluid
  M: 200         # sharpness of the regularisation

mesh:
  rectangle: {size: [1, 1], cells: [32, 32]}

elements: scott-vogelius   # a velocity that is divergence-free at every point

# The factors sqrt(2) turn Frobenius norms into the rheometer's shear rate and shear stress.
fluid:
  law: activated
  viscosity: 0.5
  activation_rate: where((x - 0.5)^2 + (y - 0.5)^2 <= (3/8)^2, sqrt(2)*delta_s, 0)
  regularization: {papanastasiou: sqrt(2)*M}

boundaries:
  - {at: top, type: velocity, value: [16*x^2*(1 - x)^2, 0]}
  - {at: rest, type: no-slip}

# With no `time` section the steady equations are solved directly.
# These two parameters start at easier values, and reach their own in stages that the solver chooses.
continuation:
  M: {from: 100}
  delta_s: {from: 0}

monitors:
  energy: {integral: "dot(u, u)/2"}
  dissipation: {integral: "inner(S, D)"}
  profile: {line: [norm(S), norm(D)], from: [0.65, 0], to: [0.65, 1], points: 201}
