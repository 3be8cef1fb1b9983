PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test validate bench lint format env

demo: $(READY)
	$(BIN)/vasim run scenarios/gmmb_lapse.toml --out out/demo.zarr --overwrite

test: $(READY)
	$(BIN)/pytest -q -n 2 -m "not slow"

validate: $(READY)
	$(BIN)/pytest -q -n 2 -m slow
	$(BIN)/pytest -q -n 2 tests/validation

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ONLY)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

env: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vasim needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Setting up $(VENV); this takes a minute or two."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@
