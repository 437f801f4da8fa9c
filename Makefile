PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
FIGURES := fig1 fig2 fig2_scaling fig3 packing matching assignment probing markov mixture \
	restocking probing_packing uniform_secretary online_lp adwords five_fares random_durations \
	pricing choice wrong_trace

# The tests start many Python processes, and without bytecode files each compiles the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run figures test test-slow lint bench

# Figure 1 of the paper, and its report.
run: $(VENV)/.installed
	$(BIN)/rabbi run configs/fig1.yaml
	$(BIN)/rabbi report results/fig1

# Every config that needs no outside data, except for the long study in configs/reusable.yaml.
figures: $(VENV)/.installed
	$(BIN)/rabbi run $(FIGURES:%=configs/%.yaml)
	$(BIN)/rabbi report results/

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks.speed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,dask,gym]"
	touch $@
