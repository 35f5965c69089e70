"""The linear system of a Newton step: its reduction, and its direct and iterative solvers."""
