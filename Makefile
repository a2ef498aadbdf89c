PYTHON ?= python3
BIN := .venv/bin
SEEDS ?= 20000
KILLS ?= 200

.PHONY: demo test lint bench simulation drill cluster-drill specs

demo: .venv/.run
	$(BIN)/ohm-stream demo

test: lint
	$(BIN)/pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/.dev
	$(BIN)/python -m tests.benchmarks $(ONLY)

simulation: .venv/.dev
	$(BIN)/python -m tests.simulation --seeds $(SEEDS)

drill: .venv/.dev
	$(BIN)/python -m tests.drills.kills --kills $(KILLS)

cluster-drill: .venv/.dev
	$(BIN)/python -m tests.drills.cluster

specs: .venv/.dev
	$(BIN)/python -m ohm_stream.web.spec_files docs/specs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run
