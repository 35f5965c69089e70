# yaml-language-server: $schema=implicitflow.schema.json
# A Carreau fluid with a known solution is solved on ever finer meshes. Does the error fall as fast as theory says?
# The law is S = 2 nu (eps^2 + |D|^2)^((r - 2)/2) D. The solution is only just smooth enough for the theory, which
# gives order 1 in the natural norm and 2/r' = 0.667 for the pressure.

parameters:
  r: 1.5          # growth of the stress; 2 is Newtonian
  nu: 0.5
  eps: 1e-5
  a: 1.01         # regularity of the velocity
  b: 2/r - 0.99   # regularity of the pressure

mesh:
  rectangle: {size: [1, 1], cells: [2, 2]}   # the coarsest level

elements: scott-vogelius

fluid:
  law: carreau
  viscosity: nu*eps^(r - 2)
  time_constant: 1/(sqrt(2)*eps)
  index: r - 1

convection: false

# The force that makes this a solution is derived, and the errors are reported.
exact:
  velocity: [(x^2 + y^2)^((a - 1)/2)*y, -(x^2 + y^2)^((a - 1)/2)*x]
  pressure: (x^2 + y^2)^(b/2)
  norms: {r: r, epsilon: eps}

boundaries:
  - {at: rest, type: velocity, value: exact}

study: {levels: 6}   # 2 to 64 divisions a side
