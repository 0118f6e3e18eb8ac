PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install kernels test faults windows versions lint docs mutants bench

demo: .venv/.base
	$(BIN)/tailrace demo

install: .venv/.dev

# Compiling first spares the test processes from each doing it.
kernels: .venv/.dev
	$(BIN)/python -c 'from tailrace import compilation; compilation.warm_up()'

# Many tests wait on a broker, so three processes suit two cores.
test: kernels
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m 'not (installs or faults or windows)' --durations 10

# These make network namespaces and firewall rules, so they are for a machine that can be spared.
faults: kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m faults --durations 5

windows: kernels
	$(BIN)/pytest -m windows tests/windows --durations 5

versions: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -rP tests/test_packaging.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The references are kept in the repository. In CI, one that is older than the source is an error.
docs: .venv/.dev
	$(BIN)/python docs/tools/reference.py $(if $(CI),--check)
	$(BIN)/mkdocs build

mutants: .venv/.dev
	$(BIN)/python -m tests.mutants --jobs 2 $(ONLY)

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

# Most of what the tools install is never imported, and compiling it all takes over a minute.
.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	touch $@ .venv/.base
