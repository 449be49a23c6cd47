"""What summaries and reports say of degradation processes, and of the effect of operating conditions on them."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from cbmfit.core.text import number
from cbmfit.models.base import Model
from cbmfit.models.process.model import Component, ProcessModel
from cbmfit.report.base import Sections, age_text, life_sentences, noise_sentences
from cbmfit.report.blocks import Block, Note, Picture, Section
from cbmfit.report.plan_template import conditions_plan
from cbmfit.report.views import Part, Plot

if TYPE_CHECKING:
    from cbmfit.report.model_plots import ComponentData
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.diagnostics import Diagnostics
    from cbmfit.selection.process.study import ProcessStudy

EFFECT_WORDS = {"clock": "speeds the clock of the wear", "size": "enlarges the steps of the wear"}


class ProcessSections(Sections[ProcessModel, "ProcessStudy"]):
    meanings: ClassVar[Mapping[str, str]] = {
        **Sections.meanings,
        "shape": "gamma shape per unit of time",
        "scale": "gamma scale; the mean rate is shape times scale",
        "drift": "mean change per unit of time",
        "diffusion": "standard deviation of the change over one unit of time",
        "inverse-gaussian:drift": "mean wear per unit of time",
        "inverse-gaussian:shape": "the larger, the steadier the wear",
        "spike_probability": "share of the readings that are spikes",
        "spike_sd": "standard deviation of the further error in a spike",
        "power": "wear goes with time to this power, which then stands for time in the parameters above",
        "onset.shape": "Weibull shape of the age at which wear starts; the larger, the more alike units are",
        "onset.scale": "the age by which wear has started in 63 % of units",
        "onset.diffusion": "standard deviation of the change over one unit of time before wear starts",
        "stress": "the rise in the log of the rate of wear: for one unit of the condition (log-linear), for one of "
        "its log (power), or as an activation energy in eV (Arrhenius); the others are those at the reference",
        "start_stress": "the rise in the level when new, or in its log, for the same change",
        "onset_stress": "the same for how fast the onset comes",
        "rate_sd": "standard deviation of the log of a unit's rate (the random effect); the other parameters are the "
        "median unit's",
    }

    def parameter_parts(self, model: ProcessModel) -> Iterator[Part]:
        yield from super().parameter_parts(model)
        components = model.components.values()
        for name, condition in model.conditions.items():
            effects = {EFFECT_WORDS[component.stress_effect] for component in components if name in component.stress}
            if any(name in component.start_stress for component in components):
                effects.add("moves the start")
            if acts := " and ".join(sorted(effects)):
                reference = f"{name} = {condition.reference:g}"
                yield f"The parameters are those at {reference}. It {acts}, in the {condition.form} form."

    def describe(self, model: ProcessModel, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
        return describe_process(model, name, diagnostics)

    def readings_plot(self, model: ProcessModel, data: "ComponentData") -> Plot:
        from cbmfit.report.process.plots import draw_groups

        if model.stresses_of(data.name):
            return Plot(draw_groups, 3.9, data, model)
        return super().readings_plot(model, data)

    def readings_notes(self, model: ProcessModel) -> Iterator[str]:
        if model.stresses:
            yield (
                "Each band holds 90 % of new units that stay at that condition and are never stopped. If the lives of "
                "a colour leave their band, do not trust the model there."
            )
        else:
            yield from super().readings_notes(model)
        if len(model.names) > 1:
            yield "The components are modelled as wearing independently."

    def plan(self, study: "ProcessStudy", comparison: "Comparison", notes: str) -> str:
        return super().plan(study, comparison, notes) + conditions_plan(study.model.conditions)

    def findings(self, study: "ProcessStudy") -> list[str]:
        return [" ".join(study.stress.sentences())] if study.stress else []

    def report_sections(self, study: "ProcessStudy", comparison: "Comparison") -> Iterator[Section]:
        from cbmfit.report.process.plots import draw_stress

        if not study.stress:
            return
        model, blocks = study.stress.model, list[Block](self.findings(study))
        if comparison.best.description() != model.description():
            blocks.append(Note("What follows is the best model with stress, which the policy does not use."))
        for name, lives in comparison.readings.components.items():
            if model.components[name].stress:
                plot = Plot(draw_stress, 3.2, model, name, lives)
                blocks.append(Picture(plot, "The rate of wear against each stress"))
        note = Note(
            "A dot is the wear of one life, or of a stretch of it, over what the model expects at the reference. If "
            "the dots bend away from the line, try another form: log-linear, arrhenius or power."
        )
        yield Section("stress", "Do the operating conditions matter?", [*blocks, note])


def describe_process(model: Model, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
    """Yield the sentences that describe a component which, taken alone, follows a degradation process."""
    component: Component = model.components[name]
    moves = "rises" if component.wear_sign() > 0 else "falls"
    trend = (
        "steadily" if abs(component.power - 1) < 0.1 else "ever faster" if component.power > 1 else "ever more slowly"
    )
    reference, text = model.reference_conditions(), "In the model, "
    if at := " and ".join(f"{key} = {number(reference[key])}" for key in sorted(component.stresses)):
        text += f"at the reference of {at}, "
    text += f"{name} starts at about {number(component.start, 3)}"
    if onset := component.onset:
        median = number(onset.scale * math.log(2) ** (1 / onset.shape), 3)
        text += f", has no trend until an onset at a median age of {age_text(model, median)}, and then"
    else:
        text += " and"
    yield f"{text} {moves} {trend} on a log scale." if component.log else f"{text} {moves} {trend}."
    if component.rate_sd:
        factor = number(math.exp(component.rate_sd), 3)
        yield f"Two units in three have a rate within a factor of {factor} of the median."
    yield from noise_sentences(model, name)
    if component.spike_probability:
        size = (
            f"a factor of {number(math.exp(component.spike_sd), 3)}" if component.log else number(component.spike_sd, 2)
        )
        yield f"About {number(100 * component.spike_probability, 2)} % of them are spikes, typically off by {size}."
    yield from life_sentences(model, diagnostics)
