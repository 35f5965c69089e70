"""Constitutive laws. Nothing here knows of a mesh or a solver."""
