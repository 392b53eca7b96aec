PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
SCALAR ?= real
PETSC_CONDA := build/petsc-$(SCALAR)

.PHONY: setup demo test test-slow test-oldest test-newest test-arm test-windows test-libraries test-petsc-conda lint petsc petsc-conda docs bench comparison figures clean

setup: $(READY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(READY): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(INSTALLED)

demo: $(INSTALLED)
	RKRYLOV_OFFLINE=1 $(BIN)/python examples/demo.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	RKRYLOV_OFFLINE=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: $(READY)
	RKRYLOV_OFFLINE=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

test-oldest:
	bash scripts/test_oldest.sh $(PYTHON) build/oldest

test-newest:
	bash scripts/test_newest.sh $(PYTHON) build/newest

test-arm: $(READY)
	bash scripts/test_arm.sh $(BIN)/python build/arm

test-windows: $(READY)
	bash scripts/test_windows.sh $(BIN)/python build/windows $(ARGS)

test-libraries: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[libraries]"
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target build/libraries "scikit-image<0.26"  # with tests
	RKRYLOV_OFFLINE=1 PYTHONPATH="$(CURDIR)/build/libraries" $(BIN)/python scripts/test_libraries.py $(ARGS)

petsc: $(READY)
	bash scripts/install_petsc.sh $(VENV)

petsc-conda: $(PETSC_CONDA)/.ready

$(PETSC_CONDA)/.ready: pyproject.toml scripts/install_petsc_conda.sh
	bash scripts/install_petsc_conda.sh $(PETSC_CONDA) $(SCALAR)
	touch $@

test-petsc-conda: petsc-conda
	RKRYLOV_OFFLINE=1 RKRYLOV_REQUIRE_PETSC=1 NUMBA_CACHE_DIR="$(CURDIR)/$(PETSC_CONDA)/kernels" \
		$(PETSC_CONDA)/bin/python -m pytest tests/petsc $(ARGS)

docs: $(READY)
	$(BIN)/mkdocs build --strict --quiet

bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks $(ARGS)

comparison: $(READY)
	$(BIN)/python -m benchmarks comparison --repeats 3
	$(BIN)/python -m benchmarks.comparison_page

figures: $(READY)
	$(BIN)/python scripts/draw_figures.py

clean:
	rm -rf $(VENV) build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
