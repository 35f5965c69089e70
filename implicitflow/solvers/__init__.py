"""Linear solves, Newton's method, continuation and time stepping. Nothing here writes a file."""

import implicitflow.parallel  # noqa: F401 - MPI must load before DOLFINx
