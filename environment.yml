# Untested: the tests run on the PyPI build of DOLFINx. See docs/install.md.
#   conda env create -f environment.yml && conda activate implicitflow && pip install --no-deps .
name: implicitflow
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py>=3.23.5
  - mpich
  - mpi4py>=4.0.3
  - c-compiler
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.8.4
  - meshio>=5.3.5
  - numpy>=2
  - pydantic>=2.9
  - python-calamine>=0.4
  - pyyaml>=6.0.1
  - rich>=13
  - scipy>=1.13
  - typer>=0.17.5
  - pip
