PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export DVC_NO_ANALYTICS := 1
INSTALL = .venv/bin/python -m pip install --constraint constraints.txt --editable

.PHONY: run test benchmarks

run: .venv/.run
	.venv/bin/vox set
	.venv/bin/dvc repro

test: .venv/.test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports
	.venv/bin/pytest --numprocesses 2 --dist worksteal

benchmarks: .venv/.benchmarks
	.venv/bin/python -m benchmarks $(ONLY)

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) .
	touch $@

.venv/.test .venv/.benchmarks: .venv/.%: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) '.[test,$*]'
	touch $@
