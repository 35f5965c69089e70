"""The discrete problem: elements, weak forms, boundary conditions and the law at quadrature points."""

import implicitflow.parallel  # noqa: F401 - MPI must load before DOLFINx
