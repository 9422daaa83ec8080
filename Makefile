# Each target creates the virtual environment if it is missing or out of date.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
# The TypeScript client is checked and tested where there is Node.
TYPESCRIPT := clients/typescript
NODE_TOOLS := $(if $(shell command -v npm),$(TYPESCRIPT)/node_modules/.installed)

SEED ?= 1
ACCOUNTS ?= 4
MONTHS ?= 3

.PHONY: demo dev test check clients simulate bench

demo: .venv/.local
	@$(BIN)/tempobill demo $(ARGS)

dev: .venv/.local
	@$(BIN)/tempobill dev $(ARGS)

test: .venv/.dev $(NODE_TOOLS)
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

check: .venv/.dev $(NODE_TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python clients/generate.py --check
	$(if $(NODE_TOOLS),cd $(TYPESCRIPT) && npm run --silent check)

clients: .venv/.dev $(NODE_TOOLS)
	$(BIN)/python clients/generate.py

simulate: .venv/.dev
	$(BIN)/python -m simulation --seed $(SEED) --accounts $(ACCOUNTS) --months $(MONTHS) $(ARGS)

bench: .venv/.dev $(NODE_TOOLS)
	PYTHONPATH=clients/python/src $(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tempobill needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(TYPESCRIPT)/node_modules/.installed: $(TYPESCRIPT)/package.json
	cd $(TYPESCRIPT) && npm install --no-audit --no-fund --loglevel=error
	@touch $@

.venv/.local: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[local]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[local,dev]'
	@touch $@ .venv/.local
