# Each target makes its own virtual environment in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: study reproduce notebooks test examples lint docs wheel windows arm64 benchmark

study: $(VENV)/.base  ## A Monte Carlo sensitivity study: a table, and results/study.png
	$(BIN)/dmac sweep van_der_pol --vary R=log:0.01:100:5 --vary mu=0.5,1,2 --seeds 256 \
		--figure results/study.png --force

reproduce: $(VENV)/.base  ## The whole paper, into results/paper
	$(BIN)/dmac reproduce

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks

test: $(VENV)/.dev  ## The library's tests
	$(BIN)/pytest -n 2 --dist worksteal $(or $(TESTS),-m "not examples")

examples: $(VENV)/.dev  ## The other tests, which run the manual, the notebooks, the gallery and the paper
	$(BIN)/pytest -n 2 --dist worksteal -m examples

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: $(VENV)/.dev  ## The manual, into site/
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/.dev  ## Check that the wheel works by itself
	.ci/wheel $(BIN)/python

windows:  ## The tests of what differs between systems, on a Windows Python under Wine
	timeout 1200 .ci/emulate windows -m pytest $(or $(TESTS),tests/test_platforms.py)

arm64:  ## The same on ARM64 Linux, under qemu
	timeout 3600 .ci/emulate arm64 -m pytest $(or $(TESTS),tests/test_platforms.py)

benchmark: $(VENV)/.bench
	$(BIN)/python benchmarks/study.py

.PRECIOUS: $(VENV)/.%

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]" $(PINS)
	@touch $@
