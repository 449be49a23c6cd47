# Each target makes or completes the environment in .venv. PYTHON must be 3.11, 3.12 or 3.13.
PYTHON ?= python3
BIN = .venv/bin
PYTEST = -m pytest -n auto --maxprocesses 4 --dist worksteal
LOWEST = .venv/lowest

.PHONY: demo test test-slow test-all test-lowest lint benchmark
.PRECIOUS: .venv/has-%

demo: .venv/has-cbmfit
	$(BIN)/cbmfit demo --out cbmfit-demo

test: .venv/has-test
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/has-test
	$(BIN)/python $(PYTEST) -m slow --durations 10

test-all: .venv/has-test
	$(BIN)/python $(PYTEST)

# The quick tests, with each direct dependency at its lower bound. The bounds are those for Python 3.11.
test-lowest: .venv/has-lowest
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/numba $(LOWEST)/bin/python $(PYTEST) -m "not slow"

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

benchmark: .venv/has-benchmark .venv/has-test .venv/peer
	$(BIN)/python benchmarks/gamma_fit.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/intervals.py 600
	$(BIN)/python benchmarks/particle_filter.py .venv/peer/bin/python
	$(BIN)/python benchmarks/gearbox.py
	$(BIN)/python benchmarks/rate_state_intervals.py 80
	$(BIN)/python benchmarks/hazard_fit.py
	$(BIN)/python benchmarks/change_points.py
	$(BIN)/python benchmarks/copula_speed.py
	$(BIN)/python benchmarks/copula_accuracy.py
	$(BIN)/python benchmarks/features_speed.py
	$(BIN)/python benchmarks/outliers.py
	$(BIN)/python benchmarks/forecast_coverage.py
	$(BIN)/python benchmarks/unseen_units.py gamma
	$(BIN)/python benchmarks/unseen_units.py
	$(BIN)/python benchmarks/many_sensors.py
	$(BIN)/python benchmarks/repair_speed.py
	$(BIN)/python benchmarks/repair_accuracy.py 100
	$(BIN)/python benchmarks/stress_accuracy.py
	$(BIN)/python benchmarks/little_data.py 150 gamma
	$(BIN)/python benchmarks/little_data.py 80 wiener-units

# The particles package needs numpy 1, and so an environment of its own.
.venv/peer: .venv/has-cbmfit
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet particles

# The second install adds the newest test tools, which have no bounds, and keeps what the first one chose.
.venv/has-lowest: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[cluster]"
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --editable ".[test]"
	touch $@

.venv/has-cbmfit: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-cbmfit
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
