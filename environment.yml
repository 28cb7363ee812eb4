# dielast's libraries from conda-forge, with the FEniCS project's own build of DOLFINx. `make install-conda` uses it.
# By hand: conda env create -f environment.yml && conda activate dielast && pip install --no-deps .
# Without --no-deps, pip would add the DOLFINx wheel, and a second PETSc and MPI with it.
name: dielast
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - setuptools>=77
  # In place of the wheel. They bring Basix, UFL, FFCx, petsc4py, mpi4py, MUMPS and a C compiler.
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=*real*
  # The dependencies of pyproject.toml.
  - charset-normalizer
  - cryptography
  - dask-core
  - distributed
  - google-crc32c
  - h5netcdf
  - h5py
  - hydra-core>=1.3,<1.4
  - llvmlite
  - matplotlib-base
  - numba>=0.61,<0.69
  - numcodecs
  - numpy>=2
  - omegaconf
  - openpyxl
  - psutil
  - pydantic>=2.12
  - pydantic-core
  - pytorch-cpu
  - rich
  - ruamel.yaml
  - safetensors
  - scipy>=1.15
  - torchdiffeq
  - zarr>=3
  # Its extras, without the tools of `make lint`.
  - dask-jobqueue
  - hypothesis
  - meshio
  - netcdf4
  - onnx
  - onnxruntime
  - onnxscript
  - packaging
  - pytest
  - pytest-xdist
  - python-gmsh
  - pyyaml
  - threadpoolctl
  - vtk-base
  - xarray
  - pip:
      - hydra-joblib-launcher
      - hydra-optuna-sweeper
