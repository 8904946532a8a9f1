PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*)

.PHONY: demo test lint bench

demo: .venv/runs
	$(BIN)/gpuinv demo --out gpuinv-demo --overwrite

test: .venv/develops
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/develops
	$(BIN)/python -m bench.scan

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runs: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/develops: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/runs
