# Needs only Python 3.11 or later, and make. Each target sets up what it needs in .venv.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

# Only the tests need it. The export leans on its internals, so a new release is taken on purpose.
TORCH ?= torch==2.13.0

# Few of the installed modules are ever imported, so each is compiled at its first use, and kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench paper examples

# Certify the double integrator. Installs no extras.
demo: $(VENV)/.has-lyap
	$(BIN)/lyap verify specs/double_integrator/piecewise.yaml -o demo.h5

test: $(VENV)/.has-dev $(VENV)/.has-torch
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tables of docs/benchmarks.md.
bench: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks

# The paper's five experiments.
paper: $(VENV)/.has-dev
	$(BIN)/python -m specs.paper

# Rebuild the controllers and specs under specs/.
examples: $(VENV)/.has-dev
	$(BIN)/python -m specs.rebuild

# pip comes last into a new environment, so one that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("lyap needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-lyap: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.has-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.has-lyap

$(VENV)/.has-torch: Makefile | $(VENV)/.has-dev
	$(INSTALL) $(TORCH)
	touch $@
