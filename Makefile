# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
TESTS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest lint docs bench

demo: $(VENV)/.plot
	$(BIN)/cvxcache solve multitier
	$(BIN)/cvxcache compare multitier
	mkdir -p build
	$(BIN)/cvxcache plot multitier --out build/multitier.png

test: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(TESTS)

# The same tests with each dependency at the lowest version that pyproject.toml declares.
test-lowest: $(LOWEST)/.floors
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest $(TESTS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.rivals
	$(BIN)/python -m benchmarks.rivals.gallery
	$(BIN)/python -m benchmarks

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(LOWEST)/.floors: pyproject.toml .ci/floors.py
	test -x $(LOWEST)/bin/pip || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/floors.py > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[test]"
	touch $@
