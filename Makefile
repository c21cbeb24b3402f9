# Each target first sets up a virtual environment with what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The torch that the shipped agents were trained with: another may give other weights from the same
# seed. It goes in first, so that the extras do not fetch the newest. For another build, give pip's
# arguments, as in `make test TORCH=torch` or `make test TORCH="torch --index-url URL"`.
TORCH ?= torch==2.13.0

.PHONY: benchmark test lint leaderboard

benchmark: $(VENV)/.core
	$(BIN)/dose-env benchmark --env DoseFinding-WideStep-v0

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Measures suite 2's baselines again, for the docs and for the wheel.
leaderboard: $(VENV)/.core
	$(BIN)/dose-env leaderboard --workers 2
	cp docs/leaderboard-2.json experiments/leaderboard/baselines.json

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/python -m pip install --quiet $(TORCH)
	$(BIN)/python -m pip install --quiet --editable ".[agents,cluster,datasets,lab,libraries,dev]"
# Tianshou holds these two back. The tests should meet the newest, on which it runs too.
	$(BIN)/python -m pip install --quiet --no-warn-conflicts --upgrade filelock pandas
	touch $@
