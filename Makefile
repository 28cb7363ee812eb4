VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
LOWEST := .venv-lowest
INSTALL_LOWEST := $(LOWEST)/bin/python -m pip install --disable-pip-version-check --no-compile --constraint $(LOWEST)/bounds.txt
CONDA_ENV ?= .conda
CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda)
IN_CONDA = "$(CONDA)" run $(if $(filter conda,$(notdir $(CONDA))),--no-capture-output) --prefix "$(abspath $(CONDA_ENV))"
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PACKAGES := calibration cli conf datasets report simulate studies surrogates

# pyenv's shims answer only for the selected version, so its other versions are tried by path.
PYTHON ?= python3.12 python3.13 python3 $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.1[23]*/bin/python)
IS_SUITABLE := import ensurepip, sys; sys.exit(sys.version_info[:2] not in ((3, 12), (3, 13)))

.PHONY: install install-conda compiler conda demo test test-conda test-docs test-lowest test-slurm accuracy lint
.PHONY: bench bench-large bench-peers bench-sweeps bench-rubbers bench-actuators bench-dynamics bench-strips
.PHONY: bench-scripts bench-surrogates bench-control bench-calibration

install: compiler $(INSTALLED)

compiler:
	@command -v $(firstword $(CC)) >/dev/null || echo "warning: no C compiler ($(CC)) was found. Only solver=paper" \
	  "and the tests need one. On Debian or Ubuntu: sudo apt-get install build-essential" >&2

$(BIN)/python:
	@for python in $(PYTHON); do \
	  if $$python -c '$(IS_SUITABLE)' 2>/dev/null; then \
	    echo "$$python -m venv $(VENV)"; exec $$python -m venv $(VENV); \
	  fi; \
	done; \
	echo "dielast needs Python 3.12 or 3.13 with its venv module and headers. Install one, for example with" \
	  "'sudo apt-get install python3.12-venv python3.12-dev' or 'pyenv install 3.12'," \
	  "or name it: make PYTHON=/path/to/python" >&2; \
	exit 1

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@

conda:
	@command -v "$(CONDA)" >/dev/null || { echo "This needs micromamba, mamba or conda, and none was found." \
	  "Install one, or name it: make CONDA=/path/to/conda" >&2; exit 1; }

$(CONDA_ENV)/.installed: environment.yml | conda
	"$(CONDA)" env $(if $(wildcard $(CONDA_ENV)/conda-meta),update,create) $(if $(filter conda,$(notdir $(CONDA))),,--yes) \
	  --prefix "$(abspath $(CONDA_ENV))" --file environment.yml
	@touch $@

# Without --no-deps, pip would put the DOLFINx wheel over conda-forge's build.
install-conda: $(CONDA_ENV)/.installed
	$(IN_CONDA) python -m pip install --disable-pip-version-check --no-deps --no-build-isolation --editable .

demo: install
	$(BIN)/dielast run design=demo

test: install
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 --dist worksteal $(TESTS)

test-conda: install-conda
	$(ONE_THREAD) $(IN_CONDA) python -m pytest -n 2 --dist worksteal $(TESTS)

# Every command and snippet of the manual, which takes minutes. `make test` runs the quick pages.
test-docs: install
	DIELAST_PAGES='docs/*.md' $(BIN)/python -m pytest tests/test_manual.py

# Each `NAME>=VERSION` of pyproject.toml is installed as `NAME==VERSION`, so a bound that cannot be met is an error.
$(LOWEST)/.installed-lowest: pyproject.toml
	$(MAKE) VENV=$(LOWEST) $(LOWEST)/bin/python
	grep -oE '"[[:alnum:]._-]+>=[0-9.]*[0-9](\.post[0-9]+)?' pyproject.toml | sed 's/^"//; s/>=/==/' > $(LOWEST)/bounds.txt
	$(INSTALL_LOWEST) setuptools
	$(INSTALL_LOWEST) --no-build-isolation --editable '.[dev]'
	@touch $@

# A sample of the tests, in which every library does its job.
LOWEST_TESTS := tests/simulate/point tests/simulate/readers tests/simulate/mesh tests/simulate/fe/test_invariants.py \
  tests/datasets/exports tests/datasets/reading/test_received.py tests/datasets/storage/test_released.py \
  tests/datasets/sweeps/test_access.py tests/datasets/sweeps/test_design.py \
  tests/datasets/sweeps/test_batch_jobs.py::test_only_its_own_jobs_reach_the_scheduler_and_the_key_stays_private \
  tests/calibration/test_folder.py tests/surrogates/shipped/test_stepping.py \
  tests/cli/test_command_line.py tests/cli/test_hydra.py tests/cli/test_run_folder.py

# On the lowest versions that pyproject.toml admits, in an environment of its own.
test-lowest: $(LOWEST)/.installed-lowest
	$(ONE_THREAD) $(LOWEST)/bin/python -m pytest $(or $(TESTS),$(LOWEST_TESTS))

# Against a real SLURM on this machine alone. It needs Debian's slurm-wlm and munge.
test-slurm: install
	$(BIN)/python -m pytest -m slurm tests/datasets/sweeps/test_slurm.py

# Prints the measured column of the accuracy table in docs/validation.md.
accuracy: install
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 -q -m accuracy

# The folders install under `dielast`, which mypy can see only through links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/dielast
	@for package in $(PACKAGES); do ln -sfn ../../$$package build/dielast/$$package; done
	@ln -sfn ../hydra_plugins build/hydra_plugins
	cd build && "$(abspath $(BIN))/mypy" --config-file ../pyproject.toml -p dielast -p hydra_plugins.dielast_launcher

# `make bench BESIDE=COMMIT` also times that commit, in turns with this one.
bench: install
	$(BIN)/python benchmarks/speed.py $(if $(BESIDE),--beside=$(BESIDE))
	$(BIN)/python benchmarks/solver.py point
	$(BIN)/python benchmarks/solver.py overhead

bench-large: install
	$(BIN)/python benchmarks/speed.py $(if $(BESIDE),--beside=$(BESIDE)) sheet-80000

bench-peers: install
	$(BIN)/python benchmarks/solver.py ratio
	$(BIN)/python benchmarks/peer.py

bench-sweeps: install
	$(BIN)/python benchmarks/sweeps.py

bench-rubbers: install
	$(BIN)/python benchmarks/rubbers.py out/rubbers.zarr

bench-calibration: install
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/recovery.py

bench-strips: install
	$(ONE_THREAD) $(BIN)/python benchmarks/strips.py

bench-scripts: install
	$(ONE_THREAD) $(BIN)/python benchmarks/scripts.py
	$(ONE_THREAD) $(BIN)/python benchmarks/estimate.py

bench-control: install
	$(ONE_THREAD) $(BIN)/python benchmarks/control.py

bench-dynamics: install
	$(BIN)/python benchmarks/actuators.py out/dynamics silicone_cone

bench-surrogates: install
	$(ONE_THREAD) $(BIN)/python benchmarks/stepping.py
	$(ONE_THREAD) $(BIN)/python benchmarks/resonance.py

bench-actuators: install
	$(BIN)/python benchmarks/actuators.py out/shipped
