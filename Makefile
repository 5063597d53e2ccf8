# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test oldest lint docs bench

demo: .venv/.base
	$(BIN)/swdae demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

# The commands, the released interface and the kernels of nonlinear parts, with each dependency at its lower bound.
oldest: .venv/oldest/.installed
	.venv/oldest/bin/pytest tests/cli/test_each_command.py tests/release tests/flow/test_laws.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/docs. Each build starts afresh, as a page that is not read again repeats no warning.
docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs build/docs

bench: .venv/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

.venv/oldest/.installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/oldest
	$(PYTHON) .ci/lower_bounds.py > .venv/oldest/bounds.txt
	.venv/oldest/bin/pip install --quiet --constraint .venv/oldest/bounds.txt --editable . pytest hypothesis
	touch $@
