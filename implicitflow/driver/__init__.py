"""One run, a study or a sweep: the only place that joins the parts."""

import implicitflow.parallel  # noqa: F401 - MPI must load before DOLFINx
