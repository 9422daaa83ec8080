# Each target creates the virtual environment if it is missing or out of date.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

SEED ?= 1
ACCOUNTS ?= 4
MONTHS ?= 3

.PHONY: demo dev test check simulate bench

demo: .venv/.local
	@$(BIN)/tempobill demo $(ARGS)

dev: .venv/.local
	@$(BIN)/tempobill dev $(ARGS)

test: .venv/.dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

simulate: .venv/.dev
	$(BIN)/python -m simulation --seed $(SEED) --accounts $(ACCOUNTS) --months $(MONTHS) $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tempobill needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.local: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[local]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[local,dev]'
	@touch $@ .venv/.local
