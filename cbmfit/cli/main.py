"""The commands. Each is a thin layer over the function of the same name in `cbmfit`."""

import io
import os
import signal
import sys
from typing import Annotated

from typer import Exit, Option, Typer

import cbmfit
from cbmfit.cli import deciding, modelling, running, simulating

app = Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"cbmfit {cbmfit.__version__}")
        raise Exit


@app.callback()
def main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """From condition readings to a ranked degradation model and a maintenance policy. Start with: cbmfit demo"""


for command in (
    *(modelling.demo, modelling.analyze, running.features, modelling.fit, modelling.compare),
    *(deciding.evaluate, deciding.optimize, deciding.sensitivity, running.predict, running.backtest),
    *(simulating.simulate, simulating.gumbel_approximation),
):
    app.command()(command)


def run() -> None:
    # The matrices are small, and a BLAS that spins its own threads would take cores that --jobs withholds.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # As for Ctrl-C, drafts are removed and workers stopped.
    app(prog_name="cbmfit")
