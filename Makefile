PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint bench

run: .venv/has-sthpc
	$(BIN)/sthpc run configs/sic97.toml -o sic97.zarr --overwrite
	$(BIN)/sthpc report sic97.zarr -o sic97.png

test: .venv/has-test lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# One benchmark: make bench BENCH=kriging
BENCH ?= kriging scaling sweeps btg correlograms splines space_time starima
bench: .venv/has-bench
	for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || failed=1; done; exit $$failed

.venv/has-sthpc: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sthpc needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/has-%: .venv/has-sthpc
	$(PIP) -e '.[$*]'
	touch $@
