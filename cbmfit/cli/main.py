"""The `cbmfit` program, which joins each command to its options."""

import io
import os
import signal
import sys
from typing import Annotated

from typer import Exit, Option, Typer

import cbmfit
from cbmfit.api import options
from cbmfit.cli import commands
from cbmfit.cli.flags import with_flags
from cbmfit.core.options import RunOptions, declared


def _version(wanted: bool) -> None:
    if wanted:
        print(f"cbmfit {cbmfit.__version__}")
        raise Exit


def main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """From condition readings to a ranked degradation model and a maintenance policy. Start with: cbmfit demo"""


def make_app() -> Typer:
    """Return the program, with the flags of the families that are registered by now."""
    app = Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)
    app.callback()(main)
    for command, flags in (
        (commands.demo, declared(RunOptions)),
        (commands.analyze, declared(options.AnalyzeOptions)),
        (commands.features, declared(options.FeatureOptions)),
        (commands.fit, options.fit_options()),
        (commands.compare, declared(options.CompareOptions)),
        (commands.evaluate, declared(options.EvaluateOptions)),
        (commands.optimize, declared(options.OptimizeOptions)),
        (commands.sensitivity, declared(options.SensitivityOptions)),
        (commands.predict, declared(options.PredictOptions)),
        (commands.backtest, options.backtest_options()),
        (commands.simulate, declared(options.SimulateOptions)),
        (commands.gumbel_approximation, declared(options.GumbelOptions)),
    ):
        app.command()(with_flags(command, flags))
    return app


app = make_app()


def run() -> None:
    # The matrices are small, and a BLAS that spins its own threads would take cores that --jobs withholds.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # As for Ctrl-C, drafts are removed and workers stopped.
    app(prog_name="cbmfit")
