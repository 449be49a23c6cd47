"""The protocol by which a family of models takes part in summaries and reports.

Every method of `Sections` has a default that works for any model, so a family overrides only what it can say better.
A subclass imports its plots inside its methods, because a summary in text must not import matplotlib.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from cbmfit.core.registry import FAMILIES, family_of, resolve
from cbmfit.core.text import duration, number
from cbmfit.models.base import Model
from cbmfit.report.blocks import Section
from cbmfit.report.plan_template import wear_plan
from cbmfit.report.tables import parameter_table
from cbmfit.report.views import Part, Plot

if TYPE_CHECKING:
    from cbmfit.report.model_plots import ComponentData
    from cbmfit.selection.base import Study
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.diagnostics import Diagnostics
    from cbmfit.selection.ranking import Ranking

M = TypeVar("M", bound=Model)
S = TypeVar("S", bound="Study")


class Sections(Generic[M, S]):
    """What is shown of a family's models, of class `M`, and of its study, of class `S`."""

    meanings: ClassVar[Mapping[str, str]] = {
        "noise_sd": "standard deviation of the measurement noise",
        "start": "level when new, in the units of the readings",
        "start_sd": "standard deviation of that level between units",
        "failure.median": "median level at failure, in the units of the readings; it is used if no level is given",
        "failure.spread": "how much the wear at failure varies, roughly as a share of itself (1 / its Weibull shape)",
    }
    """What each parameter means. The key "kind:name" holds for one kind only, and comes before "name"."""
    lists_parameters: ClassVar[bool] = True
    """Whether the report gives the chosen model's parameters in the common table."""
    plan_note: ClassVar[str] = ""
    """Comments for the end of a suggested plan, which say how to decide by this family if it was not chosen."""

    # The summary of any model of the family.

    def parameter_parts(self, model: M) -> Iterator[Part]:
        """Yield the parameters, with which a model's summary opens."""
        yield parameter_table(model)

    def fit_parts(self, model: M) -> Iterator[Part]:
        """Yield what follows the likelihood in a model's summary."""
        yield from ()

    def fit_plots(self, estimate: Any) -> list[Plot]:
        """Return the plots of `fit --plot`, from the `Estimate` that the family's estimator returned."""
        return []

    # The model that a comparison chose.

    def describe(self, model: M, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
        """Yield the sentences that describe one component of a model of wear."""
        component = model.components[name]
        moves = "rises" if component.wear_scale().sign > 0 else "falls"
        yield f"In the model, {name} starts at about {number(component.start, 3)} and {moves}."
        yield from noise_sentences(model, name)
        yield from life_sentences(model, diagnostics)

    def readings_plot(self, model: M, data: "ComponentData") -> Plot:
        """Return the plot of one component's readings against a model of wear."""
        from cbmfit.report.model_plots import draw_paths

        return Plot(draw_paths, 3.9, data)

    def readings_notes(self, model: M) -> Iterator[str]:
        """Yield the notes under the plots of the readings."""
        yield (
            "Each colour is one life; where readings are dots, the line is the level with the noise smoothed out. The "
            "bands are for a new unit that is never stopped. If the simulated lives do not look like the real ones, do "
            "not trust the model."
        )

    def plan(self, study: S, comparison: "Comparison", notes: str) -> str:
        """Return a plan for the user to fill in. `notes` are the other families' `plan_note`."""
        return wear_plan(comparison) + notes

    # The family's study, if it fitted anything.

    def verdict(self, study: S) -> list[str]:
        """Return the sentences that say why its model was chosen. They open the report, if it was."""
        return []

    def findings(self, study: S) -> list[str]:
        """Return the paragraphs that matter whichever model was chosen, for the summary and the report's opening."""
        return []

    def study_parts(self, study: S) -> Iterator[Part]:
        """Yield what follows the main ranking in a comparison's summary."""
        yield from ()

    def folded_rankings(self, study: S) -> list["Ranking"]:
        """Return those of its own rankings that the report folds under the main one."""
        return study.rankings

    def report_sections(self, study: S, comparison: "Comparison") -> Iterator[Section]:
        """Yield its sections of the report."""
        yield from ()


def sections_of(model: Model) -> Sections[Any, Any]:
    """Return the sections of the family that this model belongs to."""
    sections: Sections[Any, Any] = resolve(family_of(model.kind).sections)()
    return sections


def study_sections(comparison: "Comparison") -> list[tuple[Sections[Any, Any], "Study"]]:
    """Return each study of a comparison with the sections of its family, in the order of registration."""
    return [(resolve(FAMILIES[name].sections)(), study) for name, study in comparison.studies.items()]


def noise_sentences(model: Model, name: str) -> Iterator[str]:
    """Yield a sentence on the measurement noise of one component, if it has any."""
    component = model.components[name]
    if noise := component.noise_sd:
        size = f"{number(100 * noise, 2)} %" if component.wear_scale().log else number(noise, 2)
        yield f"Readings have a noise of about {size}."


def life_sentences(model: Model, diagnostics: "Diagnostics") -> Iterator[str]:
    """Yield a sentence on a component's simulated first-passage times, if they were checked."""
    if lives := diagnostics.lives:
        low, middle, high = (number(age, 3) for age in lives.quantiles())
        event = "fails" if lives.to_failure else f"reaches {number(lives.level)}"
        yield f"It {event} at a median age of {age_text(model, middle)}, and 80 % of units do between {low} and {high}."


def age_text(model: Model, age: str) -> str:
    return f"{age} {model.time_unit}" if model.time_unit else age


def step_sentence(model: Model, step: float) -> str:
    """Return the sentence that gives the time step of a model in discrete time."""
    return f"A step is {duration(f'{step:.10g}', model.time_unit)}."
