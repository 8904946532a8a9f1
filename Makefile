PYTHON ?= python3
BIN := .venv/bin
# The tests hold their stand-in to CuPy's names. `make test CUPY=".[cuda13]"` takes another CuPy.
CUPY ?= cupy-cuda12x>=14; sys_platform == 'linux'
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*)

.PHONY: demo test lint bench figures

demo: .venv/runs
	$(BIN)/gpuinv demo --out gpuinv-demo --overwrite

# Many tests start the command. Where Python writes no bytecode, each would compile it all again.
test: .venv/develops
	$(BIN)/python -m compileall -q gpuinv
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/develops
	for name in scan root greens occupancy memory linear na catalog node index events networks calibration posterior; do $(BIN)/python -m bench.$$name || exit; done

figures: demo
	$(BIN)/gpuinv plot gpuinv-demo/result --out docs/images --dpi 90

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runs: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/develops: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]" "$(CUPY)"
	touch $@ .venv/runs
