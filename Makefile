# Each target sets up what it needs in $(VENV). PYTHON must be 3.11 or later.
PYTHON ?= $(shell for p in python3 python python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check $(PIP_ARGS) --editable

.PHONY: demo app docs setup test lint

demo: $(VENV)/.package
	$(BIN)/bayesmethane demo

app: $(VENV)/.app
	$(BIN)/bayesmethane app $(ARGS)

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

setup: $(VENV)/.dev

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: pass PYTHON=/path/to/it."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.app: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[app]'
	@touch $@ $(VENV)/.package

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[docs]'
	@touch $@ $(VENV)/.package

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[app,dask,dev,export]'
	@touch $@ $(VENV)/.package $(VENV)/.app
