PYTHON ?= python3.11
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder
INSTALLED := .venv/.installed
READY := .venv/.ready

.PHONY: install demo test test-quick lint bench bench-forecast bench-training bench-backtest bench-service bench-weeks bench-drift bench-reading bench-promises bench-trials bench-ledger bench-scale bench-at-risk bench-scorecard bench-season bench-real-data pins

install: $(READY)

$(INSTALLED): requirements.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@

$(READY): $(INSTALLED) $(shell grep -rlE --include='*.py' '^@(compiled|inlined|spliced)' src/shipcast)
	$(BIN)/shipcast precompile
	touch $@

demo: $(READY)
	$(BIN)/shipcast demo

test: $(READY)
	$(PYTEST)

test-quick: $(READY)
	$(PYTEST) -m "not slow"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.checkout
	$(BIN)/python -m benchmarks.waves
	$(BIN)/python -m benchmarks.look_ahead
	$(BIN)/python -m benchmarks.billing
	$(BIN)/python -m benchmarks.routing

bench-forecast bench-training bench-backtest bench-service bench-weeks bench-drift bench-reading bench-promises bench-trials bench-scorecard bench-ledger bench-scale: bench-%: $(READY)
	$(BIN)/python -m benchmarks.$*

bench-at-risk: $(READY)
	$(BIN)/python -m benchmarks.at_risk

bench-season: $(READY)
	$(BIN)/python -m benchmarks.season
	$(BIN)/python -m benchmarks.jams
	$(BIN)/python -m benchmarks.announcements

bench-real-data: $(READY)
	$(BIN)/pytest benchmarks/test_real_data.py

pins: $(INSTALLED)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.txt
