PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

# Modules are compiled as they are first used, which is quicker than all of them at installation.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all test-hosts kernels lint bench

run: .venv/has-sthpc
	$(BIN)/sthpc run configs/sic97.toml -o sic97.zarr --overwrite
	$(BIN)/sthpc report sic97.zarr

# The tests of Slurm mostly wait, so there are more processes than a laptop has cores to spare.
test: lint kernels
	$(BIN)/pytest -q -n 4 --dist worksteal

# With the long tests too, for which CI has no time.
test-all: lint kernels
	STHPC_TEST_SLOW=1 $(BIN)/pytest -q -n 4 --dist worksteal

# The slow tests of lost hosts and large clusters too. They need root, and the packages of .ci/run.
test-hosts: kernels
	STHPC_TEST_ALL=1 STHPC_TEST_SLOW=1 $(BIN)/pytest -q $(addprefix tests/cluster/test_,hosts.py silence.py limits.py signals.py doctor.py)

kernels: kernels-all-samples kernels-windows

kernels-%: .venv/has-test
	$(BIN)/python -m tests.warm_up $*

lint: .venv/has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# One benchmark: make bench BENCH=kriging
BENCH ?= kriging all_samples automatic scaling many_workers files sweeps btg correlograms splines space_time starima gis reports estimates
bench: .venv/has-bench
	for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || failed=1; done; exit $$failed

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sthpc needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-sthpc: pyproject.toml | .venv/pyvenv.cfg
	$(PIP) -e .
	touch $@

.venv/has-%: pyproject.toml | .venv/pyvenv.cfg
	$(PIP) -e '.[$*]'
	touch $@
