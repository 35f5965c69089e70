"""Case files: reading, validating and writing them. Nothing here imports DOLFINx."""
