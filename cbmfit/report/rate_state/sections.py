"""What summaries and reports say of the rate-state model, in which one component's level speeds another's wear."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from cbmfit.core.text import duration, number, percent
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.report.base import Sections, noise_sentences, step_sentence
from cbmfit.report.blocks import Block, Note, Picture, Section
from cbmfit.report.views import Part, Plot, TextTable

if TYPE_CHECKING:
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.diagnostics import Diagnostics
    from cbmfit.selection.rate_state.study import RateStateStudy


class RateStateSections(Sections[RateStateModel, "RateStateStudy"]):
    meanings: ClassVar[Mapping[str, str]] = {
        **Sections.meanings,
        "shape": "gamma shape of the component's own wear, per step",
        "scale": "its gamma scale; the mean own wear per step is shape times scale",
        "coupling": "each step adds this times the other component's level to the power of the exponent",
        "exponent": "the larger, the more the harm is confined to the other's highest levels",
    }

    def fit_parts(self, model: RateStateModel) -> Iterator[Part]:
        yield step_sentence(model, model.step)
        if model.fit and model.fit.effects:
            yield f"The log-likelihood has a simulation error of {number(model.fit.log_likelihood_error, 2)}."
            yield effect_table(model)

    def describe(self, model: RateStateModel, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
        assert model.fit is not None
        component, step = model.components[name], duration(number(model.step), model.time_unit)
        yield (
            f"In the model, {name} starts at about {number(component.start, 3)}, and by itself wears "
            f"{number(component.shape * component.scale, 3)} in a step of {step}, on average."
        )
        for source, effect in model.fit.effects.get(name, {}).items():
            share, low, high = map(percent, (effect.share, *effect.share_interval))
            yield f"{share} ({low} to {high}) of its wear in these readings goes with the level of {source}."
        yield from noise_sentences(model, name)

    def verdict(self, study: "RateStateStudy") -> list[str]:
        return [study.sentence()]

    def study_parts(self, study: "RateStateStudy") -> Iterator[Part]:
        yield study.sentence()
        if study.verdict == "dependent":
            yield effect_table(study.model)
        yield r_squared_table(study.model)

    def report_sections(self, study: "RateStateStudy", comparison: "Comparison") -> Iterator[Section]:
        from cbmfit.estimators.rate_state.warnings import ASSOCIATION
        from cbmfit.report.rate_state.plots import draw_dependence

        assert study.model.fit is not None
        blocks: list[Block] = [study.sentence()]
        if study.coupling_helps:
            blocks.append(ASSOCIATION)
        if not study.chosen:
            blocks.append(Note("What follows is the rate-state model, which the policy does not use."))
        size = study.model.fit.effective_sample_size
        picture = Picture(
            Plot(draw_dependence, 3.6, study),
            "Filtered levels, and how much each component speeds the wear of the others",
            f"The filter's effective sample size has a median of {number(size['median'], 3)}, and is "
            f"{number(size['least'], 2)} at its least, of {number(size['particles'])} particles.",
        )
        note = Note(
            "The filtered path follows the readings, so its R² is high for any model. The forecast is the mean path "
            "from each life's first reading, given the levels of the others. Without coupling, the model is a gamma "
            "process with noise."
        )
        blocks += [picture, effect_table(study.model), r_squared_table(study.model), note]
        yield Section("dependence", "Do the components wear each other?", blocks)


def effect_table(model: RateStateModel) -> TextTable:
    """Return the share of each component's wear that comes from each other one, and the speed-up at its worst."""
    assert model.fit is not None
    rows = []
    for name, effects in model.fit.effects.items():
        own_wear = model.components[name].shape * model.components[name].scale
        for source, effect in effects.items():
            times, low, high = (
                number(1 + wear[-1] / own_wear, 2) for wear in (effect.wear, effect.lower, effect.upper)
            )
            shares, level = " to ".join(map(percent, effect.share_interval)), number(effect.levels[-1], 3)
            rows.append((name, source, percent(effect.share), shares, level, times, f"{low} to {high}"))
    header = "wear of", "from", "share", "95 % interval", "at level", "times as fast", "95 % interval"
    return TextTable(header, rows, words=2)


def r_squared_table(model: RateStateModel) -> TextTable:
    assert model.fit is not None
    keys = "filtered", "filtered_independent", "forecast", "forecast_independent"
    rows = [(name, *(f"{values[key]:.3f}" for key in keys)) for name, values in model.fit.r_squared.items()]
    uncoupled = "the same without coupling"
    return TextTable(("component", "R² of the filtered path", uncoupled, "R² of the forecast", uncoupled), rows)
