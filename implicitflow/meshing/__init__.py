"""Meshes with named parts: built-in shapes, files, refinement and the barycentric split."""

import implicitflow.parallel  # noqa: F401 - MPI must load before DOLFINx
