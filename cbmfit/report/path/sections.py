"""What summaries and reports say of the general path model."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from cbmfit.core.text import number
from cbmfit.models.path.model import Path, PathModel
from cbmfit.report.base import Sections, life_sentences
from cbmfit.report.blocks import Block, Note, Picture, Section
from cbmfit.report.plan_template import conditions_plan
from cbmfit.report.views import Part, Plot

if TYPE_CHECKING:
    from cbmfit.estimators.path.estimator import PathEstimate
    from cbmfit.report.model_plots import ComponentData
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.diagnostics import Diagnostics
    from cbmfit.selection.path.study import PathStudy

LITTLE_POWER = 0.15
"""Under this `likelihood_power`, the summary says that forecasts make little use of the readings."""


class PathSections(Sections[PathModel, "PathStudy"]):
    meanings: ClassVar[Mapping[str, str]] = {
        "start": "typical level when new, in the units of the readings",
        "end": "typical level at the end of a life",
        "life": "typical length of a life (its geometric mean)",
        "life_sd": "standard deviation of the log of that length",
        "stress": "the fall in the log of the length: for one unit of the condition (log-linear), for one of its log "
        "(power), or as an activation energy in eV (Arrhenius)",
        "failure_delay": "how long after the end level a failure is recorded, as a share of the life",
        "departure_scale": "the size of the units' departures from the shape, over the estimated size",
        "noise_sd": "standard deviation of the measurement noise when new",
        "end_noise_sd": "the same at the end of a life",
        "wander_sd": "standard deviation of the noise that neighbouring readings share, when new",
        "end_wander_sd": "the same at the end of a life",
        "wander_span": "the share of a life over which that noise is correlated",
        "run_in_sd": "standard deviation of a further noise on the earliest readings",
        "tail_df": "degrees of freedom; the fewer, the more some units stray than others",
        "spike_probability": "share of the readings that have a spike",
        "spike_ratio": "standard deviation of a spike, over that of the noise",
    }

    def parameter_parts(self, model: PathModel) -> Iterator[Part]:
        yield from super().parameter_parts(model)
        for name, path in model.components.items():
            yield " ".join(_shape_sentences(name, path))
        if at := ", ".join(f"{key} = {model.conditions[key].reference:g}" for key in model.stresses):
            yield f"The lengths are those at {at}."

    def fit_plots(self, estimate: "PathEstimate") -> list[Plot]:
        from cbmfit.report.path.plots import draw_shape

        return [Plot(draw_shape, 3.6, name, fit, estimate.model.time_unit) for name, fit in estimate.fits.items()]

    def describe(self, model: PathModel, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
        path = model.components[name]
        start, end = (number(level, 3) for level in path.levels().values())
        moves = "rises" if path.direction == "rising" else "falls"
        yield f"In the model, {name} {moves} from about {start} to {end} along one shape, stretched to each life."
        yield from life_sentences(model, diagnostics)

    def readings_plot(self, model: PathModel, data: "ComponentData") -> Plot:
        from cbmfit.report.process.plots import draw_groups

        return Plot(draw_groups, 3.9, data, model) if model.stresses else super().readings_plot(model, data)

    def readings_notes(self, model: PathModel) -> Iterator[str]:
        yield (
            "The bands are for a new unit that is never stopped. Past the end of the learnt shape, a path goes on in a "
            "straight line. If the model's lives do not look like the real ones, do not trust it."
        )

    def plan(self, study: "PathStudy", comparison: "Comparison", notes: str) -> str:
        return super().plan(study, comparison, notes) + conditions_plan(study.estimate.model.conditions)

    def report_sections(self, study: "PathStudy", comparison: "Comparison") -> Iterator[Section]:
        if not study.chosen:
            return
        blocks, paths = list[Block](), study.estimate.model.components
        for (name, path), plot in zip(paths.items(), self.fit_plots(study.estimate), strict=True):
            blocks += [" ".join(_shape_sentences(name, path)), Picture(plot, "The lives laid over their shared shape")]
        note = Note(
            "A forecast asks which length of life makes a unit's readings fit this shape. So the closer the stretched "
            "lives lie together, and the earlier the shape bends, the further ahead it can see."
        )
        yield Section("shape", "What shape do the lives share?", [*blocks, note])


def _shape_sentences(name: str, path: Path) -> Iterator[str]:
    shape = "is learnt from the lives" if path.form == "spline" else f"is the best {path.form} curve"
    yield f"The shape of {name} {shape}."
    end = number(path.levels()["end"])
    if path.failure_delay is None:
        yield f"No failure is recorded, so a life's length is here the age at which it reaches {end}."
    elif path.failure_delay:
        yield f"A life's length is the age at which it passes {end}, since failures were recorded just past that level."
    else:
        yield "A life's length is its age at failure."
    yield f"About two lives in three lie within a factor of {number(math.exp(path.life_sd), 3)} of the typical length."
    if path.likelihood_power < LITTLE_POWER:
        yield (
            "On lives that were left out, the readings said little of the length, so forecasts go mostly by age until "
            f"the wear is plain (the likelihood is raised to the power {path.likelihood_power:g})."
        )
