"""Meshes with named parts: built-in shapes, files, refinement and the barycentric split."""

from implicitflow.stack import load_stack

load_stack()
