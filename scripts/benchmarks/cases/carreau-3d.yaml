parameters: {n: 34}
mesh:
  box: {size: [1, 1, 1], cells: [n, n, n]}
fluid: {law: carreau, viscosity: 1, time_constant: 10, index: 0.5}
boundaries:
  - {at: top, type: velocity, value: [256*x^2*(1 - x)^2*z^2*(1 - z)^2, 0, 0]}
  - {at: rest, type: no-slip}
monitors:
  energy: {integral: "dot(u, u)/2"}
