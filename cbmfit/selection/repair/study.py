"""How much a repair helps, and whether failures harm a degrading component: the forms of those models, ranked."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cbmfit.core.text import number, percent
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.options import normal_noise_only
from cbmfit.estimators.repair.fit import fit_interaction, fit_kijima
from cbmfit.models.base import Model
from cbmfit.models.repair.model import InteractionModel
from cbmfit.selection.base import Choice, Study, StudyContext, Topic
from cbmfit.selection.ranking import Entry, rank
from cbmfit.selection.repair.diagnostics import RepairDiagnostics, form_entries


@dataclass(eq=False, repr=False)
class RepairStudy(Study):
    """The forms of the Kijima or failure-interaction model, ranked, with the checks of the best."""

    key = "repairs"

    checks: RepairDiagnostics
    interaction: InteractionModel | None = None
    """The model of the whole system, if the data have the readings of a degrading component."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        readings, settings, seed = context.readings, context.settings, context.run.seed
        if settings.mechanism == "wear":
            return IgnoredRepairs(context, fitted=False)
        if settings.mechanism != "repairs":
            return None
        kijima = fit_kijima(readings, None, True, seed)
        if not readings.components:
            return cls(context, RepairDiagnostics(readings, kijima), entries=form_entries(kijima))
        if settings.variants["robust"]:
            raise normal_noise_only("failure-interaction")
        level = next(iter(settings.failure_levels.values()), None)
        model = fit_interaction(readings, None, settings.variants["noise"], level, seed)
        rankings = [rank("Repairs", form_entries(kijima))]
        return cls(context, RepairDiagnostics(readings, model), model, entries=form_entries(model), rankings=rankings)

    def title(self) -> str:
        if model := self.interaction:
            return f"What failures of {model.repairable.name} do to {model.names[0]}"
        return "Repairs"

    def finish(self, leader: Entry) -> Estimate:
        return Estimate(self.checks.model)

    def without_dependence(self) -> Model | None:
        model = self.interaction
        return model.independent() if model and model.damage_mean + model.lethal_probability else None

    def sentences(self) -> list[str]:
        """Return the estimates in words."""
        model = self.checks.model
        assert model.fit is not None
        component, limits = model.repairable_component(), model.fit.intervals
        intervals = limits["repairable" if self.interaction else "system"]

        def estimate(key: str) -> str:
            low, high = intervals[key]
            return f"{number(getattr(component, key), 3)} (95 % interval {number(low, 3)} to {number(high, 3)})"

        unnamed = {"repairable": "the repairable component", "degrading": "the degrading one"}
        repaired, worn = (unnamed.get(name, name) for name in (self.checks.log.name, *model.names))
        kept = "the age gained since the last event" if component.type == 1 else "its whole virtual age"
        extremes = {0.0: "as good as new", 1.0: "as bad as old"}
        effect = extremes.get(component.age_factor, f"with {percent(component.age_factor)} of {kept}")
        moves = "rises" if intervals["shape"][0] > 1 else "falls" if intervals["shape"][1] < 1 else "may not change"
        repairs = (
            f"The risk of failing {moves} with age: the Weibull shape is {estimate('shape')}. A repair leaves "
            f"{repaired if self.interaction else 'a unit'} {effect}: the age factor is {estimate('age_factor')}."
        )
        if "preventive_age_factor" in intervals:
            repairs += f" That of preventive work is {estimate('preventive_age_factor')}."
        if not (system := self.interaction):
            return [repairs]
        damage, lethal = f"does no damage to {worn} that shows", "was not seen to destroy it"
        if system.damage_mean:
            damage = f"adds {number(system.damage_mean, 3)} to the wear of {worn} on average"
        if system.lethal_probability:
            lethal = f"destroys it with a probability of {percent(system.lethal_probability)}"
        damages = " to ".join(number(limit, 2) for limit in limits["interaction"]["damage_mean"])
        probabilities = " to ".join(map(percent, limits["interaction"]["lethal_probability"]))
        return [f"A failure of {repaired} {damage} (95 % interval {damages}), and {lethal} ({probabilities}).", repairs]

    def to_dict(self) -> dict[str, Any]:
        keys = "ks_statistic", "ks_p_value", "dispersion", "dispersion_p_value"
        return {key: getattr(self.checks.residuals, key) for key in keys}


class IgnoredRepairs(Study):
    """This family's part in a comparison of models of wear: it only warns that they leave out the repair log."""

    def warnings(self, choice: Choice) -> Iterator[tuple[Topic, str]]:
        if log := self.context.readings.repairs:
            yield Topic.OMISSIONS, f"This model leaves out the failures of '{log.name}'; failure-interaction has them."
