PYTHON ?= python3
PYTEST = -m pytest -n 2 --dist worksteal

.PHONY: demo test test-long test-oldest lint benchmarks

demo: .venv-demo/ready
	.venv-demo/bin/grqtst demo

test: .venv/ready
	OMP_NUM_THREADS=1 .venv/bin/python $(PYTEST) -m "not long"

test-long: .venv/ready
	OMP_NUM_THREADS=1 .venv/bin/python $(PYTEST) -m long

# With the oldest version of each dependency that pyproject.toml allows. Their wheels need Python 3.11 or 3.12.
test-oldest: .venv-oldest/ready
	.venv-oldest/bin/python $(PYTEST)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

benchmarks: test-long
	.venv/bin/pip install --quiet --editable ".[benchmarks]"
	.venv/bin/python -m benchmarks

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv-oldest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins.txt --editable ".[test]"
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[test,lint]"
	touch $@
