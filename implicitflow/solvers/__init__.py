"""Linear solves, Newton's method, continuation and time stepping. Nothing here writes a file."""

from implicitflow.stack import load_stack

load_stack()
