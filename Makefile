# Each target makes its own virtual environment in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: study reproduce notebooks test lint docs wheel benchmark

study: .venv/.base  ## A Monte Carlo sensitivity study: a table, and results/study.png
	$(BIN)/dmac sweep van_der_pol --vary R=log:0.01:100:5 --vary mu=0.5,1,2 --seeds 256 \
		--figure results/study.png --force

reproduce: .venv/.base  ## The whole paper, into results/paper
	$(BIN)/dmac reproduce

notebooks: .venv/.notebooks
	$(BIN)/jupyter lab notebooks

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: .venv/.dev  ## The manual, into site/
	$(BIN)/mkdocs build --strict

wheel: .venv/.dev  ## Check that the wheel works by itself
	.ci/wheel

benchmark: .venv/.bench
	$(BIN)/python benchmarks/study.py

.PRECIOUS: .venv/.%

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
