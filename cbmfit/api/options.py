"""The option record of each public function, from which its keywords, its documentation and its flags follow."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Required

from cbmfit.core.checks import Levels, parse_levels, parse_numbers, positive
from cbmfit.core.options import Option, Plot, RunOptions, Scheduler, declared, defaults
from cbmfit.core.output import PathLike
from cbmfit.estimators.hazard.options import BandOptions, Covariates, Dependence, HazardOptions, Start, StartStopOptions
from cbmfit.estimators.joint.options import REPLICATES, CopulaOptions, LevyOptions, check_replicates
from cbmfit.estimators.options import FailureLevel, Step, estimator_options
from cbmfit.estimators.path.options import PathOptions
from cbmfit.estimators.process.options import OpenVariantOptions, ProcessOptions
from cbmfit.estimators.rate_state.options import Particles, RateStateOptions
from cbmfit.estimators.repair.options import InteractionOptions
from cbmfit.indicators.options import IndicatorOptions, RecordingOptions
from cbmfit.io.options import ReadOptions, TextOptions

if TYPE_CHECKING:
    from cbmfit.policy.plan import Plan
    from cbmfit.policy.result import PolicyResult

Document = PathLike | Mapping[str, Any]
"""A file, or what it holds."""
Report = Annotated[PathLike | None, Option("Write an HTML report to this file.", "FILE")]
Objective = Annotated[
    str,
    Option(
        "Minimise the cost at a fitted model's estimates, or the cost expected over their uncertainty.",
        default="estimate",
        choices=("estimate", "expected"),
    ),
]
Select = Annotated[
    str | None,
    Option(
        "Choose the model by cross-validated forecasts, and calibrate it; or by BIC. Default: forecast, unless the "
        "kind or a variant is fixed.",
        choices=("forecast", "bic"),
    ),
]
SavedPolicy = Annotated[
    "PolicyResult | Document | None", Option("A saved policy, in place of the plan's.", "POLICY.json", cli_type=Path)
]


class FitOptions(
    ProcessOptions,
    PathOptions,
    RateStateOptions,
    CopulaOptions,
    LevyOptions,
    HazardOptions,
    StartStopOptions,
    InteractionOptions,
    ReadOptions,
    RunOptions,
    total=False,
):
    """What type checkers and editors know of `fit`. When it runs, `fit_options` finds them through the registry."""


def fit_options() -> dict[str, Option]:
    """Return the options of `fit`, with those of every registered family."""
    return estimator_options() | declared(ReadOptions) | declared(RunOptions)


class CandidateOptions(OpenVariantOptions, BandOptions, ReadOptions, RunOptions, total=False):
    """What the functions that choose among models share."""

    covariates: Covariates
    dependence: Dependence
    scheduler: Scheduler


class CompareOptions(CandidateOptions, total=False):
    report: Report


class BacktestOptions(CandidateOptions, total=False):
    failure_level: FailureLevel
    kind: Annotated[str | None, Option("The kind of model, as for fit. Default: as analyze chooses.", "KIND")]
    select: Select
    at: Annotated[
        float | Sequence[float],
        Option(
            "The shares of each life at which to forecast.", "A,B", default=(0.2, 0.4, 0.6, 0.8), parse=parse_numbers
        ),
    ]
    folds: Annotated[
        int | None,
        Option("Leave units out in this many groups. Default: 5 if each makes a choice, or else up to 20.", "N"),
    ]
    step: Step
    report: Report
    plot: Plot


def backtest_options() -> dict[str, Option]:
    """Return the options of `backtest`, with those of every registered family's fit to readings."""
    for_other_data = {"increments", *declared(StartStopOptions), *declared(InteractionOptions)}
    of_fits = {name: option for name, option in estimator_options().items() if name not in for_other_data}
    own = declared(BacktestOptions)
    return own | {name: option for name, option in of_fits.items() if name not in own}


class CostingOptions(RunOptions, total=False):
    """What the functions that cost policies share."""

    method: Annotated[
        str, Option("How to evaluate a policy.", default="auto", choices=("auto", "recursion", "simulation"))
    ]


class EvaluateOptions(CostingOptions, total=False):
    policy: SavedPolicy


class OptimizeOptions(CostingOptions, total=False):
    policies: Annotated[
        str | Sequence[str] | None,
        Option("Search and rank these kinds of policy, or with 'all' every kind that suits.", "all|A,B"),
    ]
    objective: Objective
    plot: Plot


class SensitivityOptions(CostingOptions, total=False):
    vary: Required[
        Annotated[
            str | Sequence[str] | Mapping[str, Sequence[float]],
            Option(
                "The values to try of a cost or parameter, such as costs.inspection or gear1.coupling.",
                "KEY=LOW:HIGH:STEP",
                cli_type=list[str],
            ),
        ]
    ]
    plot: Plot


@defaults(objective="expected")
class AnalyzeOptions(CandidateOptions, RecordingOptions, CostingOptions, total=False):
    plan: Annotated[
        "Plan | Document | None",
        Option("The failure level and the costs. With --by, also a folder of plans.", "FILE", cli_type=Path),
    ]
    by: Annotated[str | None, Option("Analyse each group of rows in this column alone, and list them all.", "COL")]
    select: Select
    objective: Objective


class PredictOptions(ReadOptions, RunOptions, total=False):
    failure_level: FailureLevel
    plan: Annotated[
        "Plan | Document | None", Option("The failure level, and the policy to advise by.", "FILE", cli_type=Path)
    ]
    policy: SavedPolicy
    horizon: Annotated[float | None, Option("Give the probability of failing within this time.", "T", check=positive)]
    start: Start
    report: Report


class FilterOptions(ReadOptions, RunOptions, total=False):
    particles: Particles


class FeatureOptions(RecordingOptions, IndicatorOptions, TextOptions, RunOptions, total=False):
    scheduler: Scheduler


class SimulateOptions(RunOptions, total=False):
    units: Required[Annotated[int, Option("How many units to simulate.", "N")]]
    until: Required[Annotated[float, Option("The last age.", "T")]]
    step: Annotated[
        float | None, Option("The time between readings. Default: the model's, or a hundredth of --until.", "DT")
    ]
    failure_level: Annotated[
        Levels | None, Option("End a unit when a component reaches this level.", "X|A=X,B=Y", parse=parse_levels)
    ]
    conditions: Annotated[
        Mapping[str, float] | None,
        Option("The value of each stress. Default: the model's reference values.", "NAME=X,...", parse=parse_levels),
    ]
    events_output: Annotated[
        PathLike | None, Option("Write the failures that go with the readings to this file.", "FILE")
    ]


class GumbelOptions(RunOptions, total=False):
    spans: Required[Annotated[Sequence[float], Option("The spans of time.", "T1,T2", parse=parse_numbers)]]
    replicates: Annotated[
        int | None,
        Option("The size of each test's bootstrap; 0 skips it.", "N", default=REPLICATES, check=check_replicates),
    ]
