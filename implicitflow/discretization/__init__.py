"""The discrete problem: elements, weak forms, boundary conditions and the law at quadrature points."""

from implicitflow.stack import load_stack

load_stack()
