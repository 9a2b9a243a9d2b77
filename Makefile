PYTHON ?= python3
BIN := .venv/bin
# A strict editable install links each file, so it is made again whenever the list of files changes.
SOURCES := $(shell find events rules journal projections services library -type f -not -path '*/__pycache__/*' | sort)
LISTING := $(shell echo $(SOURCES) | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt --config-settings editable_mode=strict

.PHONY: install install-dev demo demo-kafka test test-quick lint wheel-check faults benchmark schemas

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("compledger needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed-$(LISTING): pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@$(BIN)/python -m compileall -q build/__editable__.compledger-*
	@rm -f .venv/installed-* && touch $@

.venv/dev-installed: pyproject.toml constraints.txt | .venv/installed-$(LISTING)
	$(INSTALL) -e '.[dev]'
	@$(BIN)/python -m compileall -q build/__editable__.compledger-*
	@touch $@

install: .venv/installed-$(LISTING)
install-dev: install .venv/dev-installed

demo: install
	$(BIN)/compledger demo

demo-kafka: install
	$(BIN)/python -m infra.demo_kafka

test: install-dev
	$(BIN)/pytest -n 2 --dist loadgroup

test-quick: install-dev
	COMPLEDGER_TEST_QUICK=1 $(BIN)/pytest -n 2 -m "not needs_server" tests/rules tests/ledger

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=$$(echo build/__editable__.compledger-*) $(BIN)/mypy -p compledger -p infra -p benchmarks
	$(BIN)/lint-imports

wheel-check: install-dev
	infra/check-wheel $(BIN)/python

# The long fault simulation: make faults FAULTS=200 SEED=3 BROKERS=3
FAULTS ?= 100
SEED ?= 1
BROKERS ?= 1
faults: install-dev
	$(BIN)/python -m tests.support.chaos --faults $(FAULTS) --seed $(SEED) --brokers $(BROKERS)

# make benchmark POLICIES=230000 for a whole state fund.
POLICIES ?= 23000
benchmark: install-dev
	$(BIN)/python -m benchmarks --policies $(POLICIES) $(OPTIONS)

schemas: install
	$(BIN)/compledger schemas docs/schemas
