PYTHON ?= python3

.PHONY: demo test lint benchmarks

demo: .venv-demo/ready
	.venv-demo/bin/grqtst demo

test: .venv/ready
	.venv/bin/python -m pytest -n 2

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

benchmarks: .venv/ready
	.venv/bin/pip install --quiet --editable ".[benchmarks]"
	.venv/bin/python -m benchmarks

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[test,lint]"
	touch $@
