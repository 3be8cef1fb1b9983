PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUNS := $(VENV)/.runs
READY := $(VENV)/.ready
OLDEST := $(VENV)/oldest
INSTALL := -m pip install --quiet --no-compile --disable-pip-version-check

# Packages are installed without bytecode, so each process would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test validate oldest bench site manual lint format env

demo: $(RUNS)
	$(BIN)/vasim run scenarios/gmmb_lapse.toml --out out/demo.zarr --overwrite

test: $(READY)
	$(BIN)/pytest -q -n 2 -m "not slow"

validate: $(READY)
	$(BIN)/pytest -q -n 2 -m slow
	$(BIN)/pytest -q -n 2 tests/validation

# A tour of the product, with every dependency at the lowest version that pyproject.toml allows.
oldest: $(OLDEST)/.ready
	NUMBA_CACHE_DIR=$(OLDEST)/kernels $(OLDEST)/bin/pytest -q -n 2 -p no:cacheprovider -W default tests/oldest

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ONLY)

site: $(READY)
	$(BIN)/mkdocs build
	@echo "The manual is at out/site/index.html"

# The parts of the manual that are made from the code, and committed.
manual: $(READY)
	$(BIN)/python -m tests.manual.reference
	$(BIN)/python -m tests.manual.notebooks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

env: $(READY)

# What running needs.
$(RUNS): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vasim needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Setting up $(VENV); this takes about a minute."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable .
	@touch $@

# And what developing needs.
$(READY): $(RUNS)
	@echo "Adding the tools for development; this takes a minute or two."
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable ".[dev]"
	@touch $@

$(OLDEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) tests/oldest/pins.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python $(INSTALL) --constraint $(OLDEST)/pins.txt --editable . pytest pytest-xdist hypothesis
	@touch $@
