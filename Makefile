# Each target makes or completes the environment in .venv. PYTHON must be 3.11, 3.12 or 3.13.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-all lint benchmark
.PRECIOUS: .venv/has-%

demo: .venv/has-cbmfit
	$(BIN)/cbmfit demo --out cbmfit-demo

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-all: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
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
	$(BIN)/python benchmarks/forecast_coverage.py
	$(BIN)/python benchmarks/repair_speed.py
	$(BIN)/python benchmarks/repair_accuracy.py 100
	$(BIN)/python benchmarks/stress_accuracy.py
	$(BIN)/python benchmarks/little_data.py 150 gamma
	$(BIN)/python benchmarks/little_data.py 80 wiener-units

# The particles package needs numpy 1, and so an environment of its own.
.venv/peer: .venv/has-cbmfit
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet particles

.venv/has-cbmfit: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-cbmfit
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
