"""The options of Markov state models and proportional hazards models."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypedDict

from cbmfit.core.options import Option, Plot
from cbmfit.estimators.options import FailureLevel, Step
from cbmfit.estimators.process.options import OpenVariantOptions

START_STOP = "hazard with --event"
Numbers = str | float | Sequence[float]
Dependence = Annotated[bool, Option("Let one component's wear act on another.", default=True)]
Covariates = Annotated[
    str | None,
    Option(
        "What a hazard depends on: discrete states, as by default, or the filtered levels themselves.",
        choices=("states", "levels"),
    ),
]
Start = Annotated[str | None, Option("The column of start times in start-stop rows; --time is the stop.", "COL")]
Cox = Annotated[bool | None, Option("Add a Cox fit as a check. Default: if that is quick.")]


class BandOptions(TypedDict, total=False):
    """How levels are cut into states."""

    bands: Annotated[
        Numbers | Mapping[str, Numbers] | None,
        Option("The thresholds of the states, for all components or for each, as in A=X,Y;B=X,Y.", "X,Y,Z"),
    ]
    states: Annotated[int | None, Option("The number of states. Default: as the change points say.", "N")]
    monotone: Annotated[bool, Option("A component stays in the worst state that it was read in.", default=False)]
    age_bands: Annotated[Numbers | None, Option("The ages at which the transition probabilities change.", "A,B")]


class StatesOptions(BandOptions, total=False):
    step: Step
    failure_level: FailureLevel
    plot: Plot


class HazardOptions(StatesOptions, total=False):
    covariates: Covariates
    dependence: Dependence
    cox: Cox


class LevelHazardOptions(OpenVariantOptions, total=False):
    """The options of a hazard on levels. A variant of its process that is not given is chosen by BIC."""

    covariates: Covariates
    step: Step
    dependence: Dependence
    cox: Cox
    plot: Plot


class StartStopOptions(TypedDict, total=False):
    start: Start
    count: Annotated[str | None, Option("The column of how many units each row of a life table stands for.", "COL")]
    cox: Cox
    plot: Plot


RECORDS = {
    "states": StatesOptions,
    "hazard": HazardOptions,
    "level-hazard": LevelHazardOptions,
    START_STOP: StartStopOptions,
}
