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
  - setuptools>=77.0.3
  # In place of the wheel. They bring Basix, UFL, FFCx, petsc4py, mpi4py, MUMPS and a C compiler.
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=*real*
  # The dependencies of pyproject.toml.
  - charset-normalizer>=3.4
  - cryptography>=43
  - dask-core>=2025.1
  - distributed>=2025.1
  - google-crc32c>=1.6
  - h5netcdf>=1.5
  - h5py>=3.12.1
  - hydra-core>=1.3.2,<1.4
  - llvmlite>=0.45
  - matplotlib-base>=3.10
  - numba>=0.62,<0.69
  - numcodecs>=0.16.1
  - numpy>=2.1
  - omegaconf>=2.3
  - openpyxl>=3.1.5
  - psutil>=6.1
  - pydantic>=2.13
  - pydantic-core>=2.46
  - pytorch-cpu>=2.10
  - rich>=13.9.4
  - ruamel.yaml>=0.18.10
  - safetensors>=0.5
  - scipy>=1.15
  - torchdiffeq>=0.2.2
  - tornado>=6.4.2
  - zarr>=3.1.5
  # Its extras, without the tools of `make lint`.
  - dask-jobqueue>=0.9
  - hypothesis>=6.130
  - meshio>=5.3.5
  - netcdf4>=1.7.2
  - onnx>=1.18
  - onnxruntime>=1.20.1
  - packaging>=24.2
  - pytest>=8.4
  - pytest-xdist>=3.6.1
  - python-gmsh>=4.13.1
  - pyyaml>=6.0.2
  - threadpoolctl>=3.5
  - vtk-base>=9.4.1
  - xarray>=2025.7.1
  - pip:
      - hydra-joblib-launcher>=1.2
      - hydra-optuna-sweeper>=1.3
      - onnxscript>=0.7  # conda-forge's build is older
