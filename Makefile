# Each target sets up what it needs in .venv. For a GPU: make demo EXTRAS=cuda12
PYTHON ?= python3
NEWER_PYTHON ?= python3.13
EXTRAS ?=
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard kernels/*.cuh kernels/cpu/*)
comma := ,
WITH := $(if $(EXTRAS),$(comma)$(EXTRAS))
CORE := lint,test,docs$(WITH)
# With no CUDA extra, the tests compile and emulate the kernels through a smaller set of packages.
ALL := $(CORE),torch,jax$(if $(findstring cuda,$(EXTRAS)),,$(comma)test-cuda)
# One thread for each of pytest's processes.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all lint docs bench wheel smoke clean

demo: .venv/demo$(WITH).done
	$(BIN)/gpu-pot demo

test: .venv/core$(WITH).done
	$(PYTEST) -m "not extended"

test-all: test .venv/all$(WITH).done
	$(PYTEST) -m extended

lint: .venv/core$(WITH).done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/core$(WITH).done
	$(BIN)/mkdocs build --strict

bench: .venv/core$(WITH).done
	$(BIN)/pytest -q -rs bench --benchmark-quiet

# Zig's Clang links against an old glibc with no container, so the wheel suits any current Linux.
MACHINE := $(shell uname -m)
ZIG := $(abspath $(BIN))/python -m ziglang
TARGET := -target $(MACHINE)-linux-gnu.2.17

wheel: .venv/wheel.done
	rm -rf build/wheel dist/*manylinux*.whl
	GPU_POT_REQUIRE_NATIVE=1 CC="$(ZIG) cc $(TARGET)" CXX="$(ZIG) c++ $(TARGET)" \
	  LDSHARED="$(ZIG) c++ $(TARGET) -shared -s" LDCXXSHARED="$(ZIG) c++ $(TARGET) -shared -s" \
	  $(BIN)/python -m build --quiet --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --plat manylinux_2_17_$(MACHINE) \
	  --wheel-dir dist build/wheel/*.whl

smoke: wheel
	PYTHON=$(PYTHON) tools/smoke_test.sh $(NEWER_PYTHON)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/demo$(WITH).done: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install -q -e ".[plot$(WITH)]"
	touch $@

# The tests import few of these packages' modules, so Python compiles those on first use.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install -q --no-compile -c constraints.txt

.venv/core$(WITH).done: $(SOURCES) constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[$(CORE)]"
	touch $@ .venv/demo$(WITH).done

.venv/all$(WITH).done: .venv/core$(WITH).done
	$(INSTALL) -e ".[$(ALL)]"
	touch $@

.venv/wheel.done: constraints.txt | $(BIN)/pip
	$(INSTALL) auditwheel build patchelf ziglang
	touch $@

clean:
	rm -rf .venv build dist site *.egg-info gpu_pot/backends/_native.*
