# Each target sets up what it needs in its own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
export OPENBLAS_NUM_THREADS := 1
# uv installs no bytecode, and every process would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint protos benchmark-setup kernels

demo: $(VENV)/.installed
	$(BIN)/qtomo fit examples/ghz3.json --target ghz --report demo.html

test: $(VENV)/.has-test kernels
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-test $(VENV)/.has-integration kernels
	$(PYTEST) -m slow

test-lowest:
	$(MAKE) test VENV=.venv-lowest RESOLUTION=lowest-direct

lint: $(VENV)/.has-lint $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python protos/generate.py --check

protos: $(VENV)/.has-lint
	$(BIN)/python protos/generate.py

benchmark-setup: $(VENV)/.has-benchmark

# Compiled once here, or each test process would compile them for itself.
kernels: $(VENV)/.installed
	$(BIN)/python -c "from qtomo_worker.engine import warm_up; warm_up()"

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

INSTALL = $(BIN)/uv pip install --quiet --python $(VENV) --resolution $(or $(RESOLUTION),highest)

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable ".[$*]"
	touch $@
