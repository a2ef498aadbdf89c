PYTHON ?= python3
BIN := .venv/bin
SEEDS ?= 20000
KILLS ?= 200
EVENTS ?= 5000000
CORE := tests/core tests/swaps tests/rounds tests/analysis tests/formats/test_replay.py \
	tests/service/test_main_job.py tests/service/test_recovery.py tests/service/test_released_journals.py \
	tests/service/test_packets.py tests/service/test_redelivery.py tests/damage/test_data_folder.py \
	tests/forgetting/test_cut_logs.py tests/forgetting/test_random_journals.py
MAIN_JOB := tests/service/test_main_job.py tests/service/test_odd_messages.py \
	tests/cluster/test_workers.py tests/core/test_decoder.py tests/core/test_quick_decoder.py \
	tests/web/test_routes.py tests/web/test_protocol.py tests/web/test_questions.py tests/cli/test_help.py \
	tests/analysis/test_compare.py tests/analysis/test_hindsight.py tests/rounds \
	-k "not schemathesis and not specification and not simulation and not tastes and not sweep"

# The tests mostly wait for other processes, so more run at once than there are cores.
JOBS ?= 5
PYTEST = -m pytest -q -n $(JOBS) --dist worksteal
# These have stages of their own.
USUAL := not long and not brokers and not windows

# Python then finds the unpacked wheel before the source.
COMPILED := OHM_COMPILE=yes PYTHONSAFEPATH=1 PYTHONPATH=$(CURDIR)/.venv/compiled:$(CURDIR)
# An editable install is never compiled, so it need not fetch the tools for that.
export OHM_COMPILE := no

.PHONY: demo shift-board test quick compiled long brokers windows lowest lint bench simulation drill damage-drill cluster-drill replica-drill rolling-drill limits-drill soak specs

demo: .venv/.run
	$(BIN)/ohm-stream demo

shift-board: .venv/.shift-board
	$(BIN)/python examples/shift_board/run.py

test: lint .venv/axe
	$(BIN)/python $(PYTEST) -m "$(USUAL)"

quick: lint
	FEW_SEEDS=yes $(BIN)/python $(PYTEST) -n 2 -m "not server and $(USUAL)"

compiled: .venv/compiled
	$(COMPILED) $(BIN)/python $(PYTEST) -o pythonpath= -m "$(USUAL)" $(CORE)

long: .venv/.dev
	$(BIN)/python $(PYTEST) -n 2 -m long

brokers: .venv/.dev .venv/aedes
	$(BIN)/python $(PYTEST) -n 2 -m brokers

windows: .venv/windows/.installed
	$(BIN)/python -m pytest -q -m windows tests/windows

lowest: .venv/lowest/.installed
	.venv/lowest/bin/python $(PYTEST) -m "$(USUAL)" $(MAIN_JOB)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples/shift_board
	$(BIN)/lint-imports --no-logo
	$(BIN)/python tests/project/lint.py ohm_stream

bench: .venv/compiled .venv/bytewax
	$(COMPILED) $(BIN)/python -m tests.benchmarks $(ONLY)

simulation: .venv/.dev
	$(BIN)/python -m tests.simulation --seeds $(SEEDS)

drill: .venv/.dev
	$(BIN)/python -m tests.drills.kills --kills $(KILLS)

damage-drill: .venv/.dev
	$(BIN)/python -m tests.drills.damage

limits-drill: .venv/compiled
	$(COMPILED) $(BIN)/python -m tests.drills.limits

replica-drill: .venv/.dev
	$(BIN)/python -m tests.drills.replica

cluster-drill: .venv/.dev
	$(BIN)/python -m tests.drills.cluster

rolling-drill: .venv/.dev
	$(BIN)/python -m tests.drills.rolling

soak: .venv/compiled
	$(COMPILED) $(BIN)/python -m tests.drills.soak --events $(EVENTS) $(RATE:%=--rate %) $(ONLY:%=--only %)

specs: .venv/.dev
	$(BIN)/python -m ohm_stream.web.spec_files docs/specs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.shift-board: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[shift-board]'
	touch $@ .venv/.run

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run .venv/.shift-board

.venv/compiled: .venv/.dev hatch_build.py $(shell find ohm_stream -name '*.py')
	rm -rf $@ .venv/wheel
	OHM_COMPILE=yes $(BIN)/python -m hatchling build -t wheel -d .venv/wheel
	$(BIN)/python -m zipfile -e .venv/wheel/*.whl $@

# A peer for the benchmarks, which go on without it.
.venv/bytewax: | $(BIN)/python
	$(PYTHON) -m venv $@
	-$@/bin/python -m pip install --quiet --only-binary :all: bytewax==0.21.1

# The browser tests' checker of accessibility. Without it they skip that, except in CI.
.venv/axe: | $(BIN)/python
	-npm install --silent --no-package-lock --prefix $@ axe-core@4.11

.venv/aedes: | $(BIN)/python
	npm install --silent --no-package-lock --prefix $@ aedes@1.2

# Any nearer to .venv, that Python would take it for its own. Wine would confuse lib/ with Lib/.
.venv/windows/.installed: .venv/.dev
	rm -rf $(@D)
	micromamba create --quiet --yes --prefix $(CURDIR)/$(@D)/python --platform win-64 \
		--override-channels --channel conda-forge python=3.12
	rm -rf $(@D)/python/lib
	$(BIN)/uv pip install --quiet --python-platform windows --python-version 3.12 --only-binary :all: \
		--target $(@D)/python/Lib/site-packages --requirements pyproject.toml --extra simulate
	touch $@

.venv/lowest/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python tests/lowest_versions.py > .venv/lowest/requirements.txt
	.venv/lowest/bin/python -m pip install --quiet -r .venv/lowest/requirements.txt --editable .
	touch $@
