PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow lint bench faults fuzz stories

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tocsin needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[all,dev]'
	touch $@

demo: install
	$(BIN)/tocsin demo

# Tests start Python many times, and under PYTHONDONTWRITEBYTECODE each would compile Tocsin afresh.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --dist worksteal

# Three workers keep two cores busy, since some tests wait for a real peer.
test: install
	$(PYTEST) --numprocesses 3 -m "not slow"

test-slow: install
	$(PYTEST) --numprocesses 2 -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks

# For example: make faults SEEDS="7 8" DEVICES=2000 FAULTS="kill-hub failover"
faults: install
	$(BIN)/python -m benchmarks.faults $(FAULTS) $(if $(SEEDS),--seeds $(SEEDS)) $(if $(DEVICES),--devices $(DEVICES))

# For example: make fuzz PARSERS="cap tables" SECONDS_EACH=300 SEED=7
fuzz: install
	$(BIN)/python -m tests.fuzz $(PARSERS) $(if $(SECONDS_EACH),--seconds $(SECONDS_EACH)) $(if $(SEED),--seed $(SEED))

# For example: make stories DRIVER=hub COUNT=2000 SEED=7
stories: install
	$(BIN)/python -m tests.relay.model $(or $(DRIVER),planner) --stories $(or $(COUNT),100000) --seed $(or $(SEED),0)
