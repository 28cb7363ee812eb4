# UNTESTED. For platforms that the DOLFINx wheel does not cover (it is for Linux x86-64 only):
#   conda env create -f environment.yml && conda activate dielast && pip install --no-deps .
name: dielast
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - dask
  - dask-jobqueue
  - distributed
  - google-crc32c
  - h5netcdf
  - h5py
  - hydra-core=1.3
  - matplotlib-base
  - meshio
  - numba>=0.61
  - numcodecs
  - numpy>=2
  - openpyxl
  - psutil
  - pydantic>=2.12
  - pytorch
  - pyyaml
  - rich
  - safetensors
  - scipy>=1.15
  - torchdiffeq
  - zarr>=3
