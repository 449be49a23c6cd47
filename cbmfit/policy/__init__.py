"""The policy optimizer. Start at `optimize.py`, the driver, and `solvers/base.py`, which says what it asks for."""
