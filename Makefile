PYTHON ?= python3
BIN := .venv/bin
# The tests hold their stand-in to CuPy's names. `make test CUPY=".[cuda13]"` takes another CuPy.
CUPY ?= cupy-cuda12x>=14; sys_platform == 'linux'
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*)

.PHONY: demo test lint bench figures wheel

demo: .venv/runs
	$(BIN)/gpuinv demo --out gpuinv-demo --overwrite

# Many tests start the command. Where Python writes no bytecode, each would compile it all again.
test: .venv/develops .venv/pyrocko/ready
	$(BIN)/python -m compileall -q gpuinv
	GPUINV_PYROCKO_PYTHON="$(CURDIR)/.venv/pyrocko/bin/python" $(BIN)/pytest -n auto --dist worksteal

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/develops
	for name in scan root greens rays occupancy memory linear na catalog node index small doubles again review results networks calibration posterior corrections replay soak; do $(BIN)/python -m bench.$$name || exit; done
	$(BIN)/python -m bench.events --large

figures: demo
	$(BIN)/gpuinv plot gpuinv-demo/result --out docs/images --dpi 90
	chromium --headless --no-sandbox --disable-background-networking --disable-component-update \
	  --no-proxy-server --host-resolver-rules="MAP * ~NOTFOUND" --hide-scrollbars --window-size=1366,700 \
	  --screenshot=docs/images/report.png gpuinv-demo/automatic/report.html
	$(BIN)/python -m tools.review_picture gpuinv-demo/automatic docs/images/review.png

# The wheel is built from the sdist, which proves that one whole. On Linux, auditwheel then checks
# what it needs of the system, and tags it for the oldest glibc that has it all.
wheel: build/tools/ready
	rm -rf dist build/dist
	build/tools/bin/python -m build --outdir build/dist -Ccmake.define.REQUIRE_KERNELS=ON
	mkdir dist
ifeq ($(shell uname),Linux)
	PATH="$(CURDIR)/build/tools/bin:$$PATH" auditwheel repair --wheel-dir dist build/dist/*.whl
else
	cp build/dist/*.whl dist
endif
	cp build/dist/*.tar.gz dist

build/tools/ready:
	$(PYTHON) -m venv build/tools
	build/tools/bin/python -m pip install --quiet build \
	  "auditwheel>=6.4; sys_platform == 'linux'" "patchelf; sys_platform == 'linux'"
	touch $@

# Pyrocko is the reference for its stores. It has an environment of its own, since on Python 3.11
# it needs NumPy 1.
.venv/pyrocko/ready: | $(BIN)/python
	$(PYTHON) -m venv .venv/pyrocko
	.venv/pyrocko/bin/python -m pip install --quiet --no-compile "pyrocko>=2026.6"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runs: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/develops: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]" "$(CUPY)"
	touch $@ .venv/runs
