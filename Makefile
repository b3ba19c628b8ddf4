# Every target sets up what it needs in .venv or build, and installs nothing elsewhere.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
BUILD := $(PIP) install --no-build-isolation
C_FILES := $(wildcard csrc/*/*.[ch] src/pgcore/include/*.h examples/native/*.c)
CYTHON_FILES := $(wildcard python/* examples/native/*.pyx)
SANITIZED := build/sanitized
export PATH := $(abspath $(BIN)):$(PATH)

# PyPI's newest PyTorch is a CUDA build of several GB on Linux. Pinning one release lets pip take a
# CPU build of it from any index or folder that it is configured with.
TORCH ?= torch==2.13.0

.PHONY: demo test bench trust examples lint format sanitize wheels lowest clean

demo: $(VENV)/has-examples $(VENV)/built
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test $(VENV)/built
	PGCORE_KERNELS=baseline $(BIN)/python -m pytest -q -m "not integration"
	$(BIN)/python -m pytest -q

bench: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python -m pytest -q bench --continue-on-collection-errors $(if $(QUICK),--quick) $(ONLY:%=-k %)

trust: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python -m bench.trust

examples: $(VENV)/has-examples $(VENV)/has-jax $(VENV)/built
	for name in portfolios unmixing learning lifetimes fractional obstacle; do $(BIN)/python examples/$$name.py || exit; done

lint: $(VENV)/has-lint $(VENV)/built
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint $(CYTHON_FILES)
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

format: $(VENV)/has-lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

# Needs GCC on Linux. The sanitised build gets an environment of its own that borrows .venv's packages.
sanitize: $(VENV)/has-test
	$(BIN)/python -m venv --without-pip $(SANITIZED)
	$(BIN)/python -c "import site; print(*site.getsitepackages())" \
	  > "$$($(SANITIZED)/bin/python -c 'import site; print(site.getsitepackages()[0])')/borrowed.pth"
	$(SANITIZED)/bin/python -m pip --quiet install --no-build-isolation --no-deps \
	  --ignore-installed -Cbuild-dir=build/sanitized-objects -Ccmake.define.PGCORE_SANITIZE=ON .
	export LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 && \
	  $(SANITIZED)/bin/python -m pytest -q --capture=sys

# PYTHONS lists the interpreters to try, as in: make wheels PYTHONS="python3.11 python3.12"
wheels: $(VENV)/has-release
	$(BIN)/python tools/check_wheels.py $(or $(PYTHONS),$(PYTHON))

# Runs the manual's code in build/lowest, on the floors in pyproject.toml. PyTorch's floor is a CUDA
# build too, so a page that needs PyTorch gets TORCH instead.
lowest:
	$(PYTHON) tools/check_lowest.py "$(TORCH)"

clean:
	rm -rf $(VENV) build dist

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade pip
	$(PIP) install "scikit-build-core>=1.0" "cython>=3.1" "numpy>=2" cmake ninja
	touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/created
	$(PIP) install $$($(BIN)/python tools/requirements.py $*) $(if $(filter test bench,$*),"$(TORCH)")
	touch $@

$(VENV)/built: pyproject.toml CMakeLists.txt $(C_FILES) $(CYTHON_FILES) $(wildcard csrc/*/*.def) | $(VENV)/created
	$(BUILD) --editable . -Cbuild-dir=build/editable -Ccmake.define.PGCORE_WERROR=$(if $(CI),ON,OFF)
	touch $@
