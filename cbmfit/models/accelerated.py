"""The base of the models whose wear is accelerated by operating conditions."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Self

from pydantic import Field, model_validator

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.schema import Table, validated
from cbmfit.models.base import Model
from cbmfit.models.process.stress import Condition

MOST_EXTRAPOLATION = 100


def check_conditions(given: Iterable[str], known: Collection[str], needed: Iterable[str]) -> None:
    """Raise unless the conditions that are given are all known to a model, and include those that it needs."""
    for name in given:
        if name not in known:
            hint = suggest(name, known)
            raise InputError(f"The conditions name '{name}', which is no covariate of the model. {hint}")
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"Give the value of {', '.join(missing)} to decide for, under [conditions] in the plan.")


class AcceleratedModel(Model):
    """A model with `conditions`. Its components have `stresses`, `stress_coefficients(name)` and `at_terms(terms)`."""

    conditions: Table[Condition] = Field(default={}, validate_default=True)
    """The operating conditions, including any that were tried but that no component depends on."""

    @model_validator(mode="after")
    def _conditions_known(self) -> Self:
        for name in self.names:
            if unknown := self.stresses_of(name) - set(self.conditions):
                raise ValueError(f"the stress '{min(unknown)}' needs an entry under 'conditions'")
        return self

    def stresses_of(self, name: str) -> set[str]:
        return set(self.components[name].stresses)

    def reference_conditions(self) -> dict[str, float]:
        return {name: condition.reference for name, condition in self.conditions.items()}

    def at(self, conditions: Mapping[str, float]) -> Self:
        if not self.conditions:
            return super().at(conditions)
        check_conditions(conditions, self.conditions, self.stresses)
        terms = {name: float(self.conditions[name].term(name, conditions[name])) for name in self.stresses}
        for name in terms:
            self._check_extrapolation(name, conditions[name])
        components = {name: component.at_terms(terms) for name, component in self.components.items()}
        model = validated(type(self), {"components": components, "time_unit": self.time_unit}, "At these conditions")
        return self.model_copy(update={"components": model.components, "conditions": model.conditions})

    def _check_extrapolation(self, name: str, value: float) -> None:
        condition = self.conditions[name]
        if condition.high is None:
            return
        seen = condition.term(name, [condition.reference if condition.low is None else condition.low, condition.high])
        for component in self.components.values():
            for coefficient in component.stress_coefficients(name):
                if coefficient * condition.term(name, value) - max(coefficient * seen) > math.log(MOST_EXTRAPOLATION):
                    raise InputError(
                        f"{condition.outside_range(name, value)}, so far that wear would be over "
                        f"{MOST_EXTRAPOLATION:,} times as fast as any seen. Check its unit."
                    )

    def extrapolation_warnings(self, conditions: Mapping[str, float]) -> list[str]:
        warnings = []
        for name, condition in self.conditions.items():
            if name in conditions and (outside := condition.outside_range(name, conditions[name])):
                assumption = (
                    f"the {condition.form} form holding" if name in self.stresses else f"{name} having no effect"
                )
                warnings.append(f"This extrapolates: {outside}, so the result rests on {assumption} there.")
        return warnings
