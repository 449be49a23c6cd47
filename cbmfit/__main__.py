"""`python -m cbmfit`, which is the same as the `cbmfit` command."""

from cbmfit.cli.main import run

run()
