PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test lint docs notebooks quick-benchmarks

demo: $(VENV)/.installed
	$(BIN)/python -m benchmarks.demo

# The two workers already fill two cores, so BLAS gets one thread in each.
test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the site in build/site, from the pages, the notebooks and the docstrings.
docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

# Runs the notebooks. Add INPLACE=--inplace to save their outputs.
notebooks: $(VENV)/.installed-dev
	$(BIN)/jupyter-execute $(INPLACE) notebooks/*.ipynb

quick-benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks --quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
