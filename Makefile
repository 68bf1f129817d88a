PYTHON ?= python3
ifeq ($(OS),Windows_NT)
BIN := .venv/Scripts
else
BIN := .venv/bin
endif
PIP := $(BIN)/python -m pip

.PHONY: run tools test lint bench

run: .venv/.has-run
	$(BIN)/tankscada serve $(ARGS)

tools: .venv/.has-dev tests/opcua/node/node_modules node_modules

# Many tests wait for a timeout or a server, so even two cores have room for four workers.
# BLAS's idle threads would spin on those cores.
test: export OPENBLAS_NUM_THREADS = 1
test: tools
	$(BIN)/python -m pytest -n 4 --dist worksteal $(ARGS)

lint: .venv/.has-dev node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/eslint

bench: tools .venv/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.has-run: pyproject.toml | .venv/pyvenv.cfg
	$(PIP) install --quiet --editable .
	@touch $@

.venv/.has-%: pyproject.toml | .venv/pyvenv.cfg
	$(PIP) install --quiet --editable ".[$*]"
	@touch $@

# ESLint, and the independent OPC UA client. Without Node, its tests are skipped and say so.
node_modules tests/opcua/node/node_modules: %node_modules: %package.json
	@if command -v npm >/dev/null; then \
		npm install --prefix $(@D) --no-package-lock --no-audit --no-fund && touch $@; \
	else echo "No npm here: the node-opcua tests will be skipped, and make lint will fail."; fi
