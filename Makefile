PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PLUGINS = -e plugins/l1ops-seismic -e plugins/l1ops-imaging -e "plugins/l1ops-mpi[mpich]"

.PHONY: demo test lint bench

demo: $(VENV)/has-plot
	$(BIN)/python examples/deblur.py $(IMAGE)

# The workers share the cores, so each keeps BLAS to one thread.
test: lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --quiet -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-plot: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[plot]"
	touch $@

$(VENV)/has-%: pyproject.toml $(wildcard plugins/*/pyproject.toml) | $(BIN)/python
	$(INSTALL) -e ".[$*]" $(PLUGINS)
	touch $@
