# Each target sets up what it needs in .venv. For a GPU: make demo EXTRAS=cuda12
PYTHON ?= python3
EXTRAS ?=
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard kernels/*.cuh kernels/cpu/*)
comma := ,
WITH := $(if $(EXTRAS),$(comma)$(EXTRAS))
# With no CUDA extra, the tests compile and emulate the kernels through a smaller set of packages.
TESTING := test,torch$(if $(findstring cuda,$(EXTRAS)),,$(comma)test-cuda)$(WITH)

.PHONY: demo test lint bench clean

demo: .venv/demo$(WITH).done
	$(BIN)/gpu-pot demo

# One thread for each of pytest's processes.
test: .venv/test$(WITH).done
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: .venv/test$(WITH).done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/test$(WITH).done
	$(BIN)/pytest -q -rs bench --benchmark-quiet

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/demo$(WITH).done: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install -q -e ".[plot$(WITH)]"
	touch $@

# The tests import few of these packages' modules, so Python compiles those on first use.
unexport PYTHONDONTWRITEBYTECODE
.venv/test$(WITH).done: $(SOURCES) constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[lint,$(TESTING)]"
	touch $@ .venv/demo$(WITH).done

clean:
	rm -rf .venv build dist *.egg-info gpu_pot/backends/_native.*
