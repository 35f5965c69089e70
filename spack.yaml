# DOLFINx for implicitflow, on a cluster's own MPI. Untested: the tests run on the PyPI build. See docs/install.md.
spack:
  specs:
    - py-fenics-dolfinx@0.11 +petsc4py
    - petsc +mpi +mumps +double ~complex
    - "py-petsc4py@3.23.5:"
    - "py-mpi4py@4.0.3:"
    - "py-numpy@2:"
    - "python@3.12:"
    - py-pip
  concretizer:
    unify: true
  view: true
