PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-targets test-generic test-avx2 lint bench validate study

demo: .venv/.installed
	$(BIN)/cachecast run demo
	$(BIN)/cachecast plot demo.h5 -o demo.png

test: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --dist worksteal

# The vector kernels again, compiled for the instruction sets below this machine's.
test-targets: test-generic test-avx2

test-generic: .venv/.installed-dev
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(BIN)/pytest -q -m kernel -n 2 --dist loadscope

# Without AVX-512, `make test` has already run the AVX2 kernels if this machine can run them.
test-avx2: .venv/.installed-dev
	if grep -qs avx512f /proc/cpuinfo; then \
	  NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma $(BIN)/pytest -q -m kernel; fi

bench: .venv/.installed-dev
	for name in chain lists ldpc per_frame codebooks scaling ensembles rare converse placement_bounds searches plans \
	  runner reports commands; do \
	  $(BIN)/python -m benchmarks.$$name || exit; done

# Every long check, which takes hours. `make validate ARGS=--quick` runs a small case of each.
validate: .venv/.installed-dev
	status=0; for name in converse ensembles polar lists precision ldpc rare per_frame fading tuning kills ctrl_c damage; do \
	  $(BIN)/python -m validation.$$name $(ARGS) || status=1; done; exit $$status

# The study of docs/findings.md. It resumes if it is stopped.
study: .venv/.installed
	$(BIN)/python studies/measure.py
	$(BIN)/python studies/report.py > results/tables.md

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	@touch $@ .venv/.installed
