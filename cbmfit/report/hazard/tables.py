"""The tables of a hazard's parameters, of the transitions between states, and of the wear under a hazard on levels."""

from collections.abc import Iterator

from cbmfit.core.text import duration, number
from cbmfit.models.hazard.level_model import PREFIX, LevelHazardModel
from cbmfit.models.hazard.model import HazardFit, HazardModel, StateModel
from cbmfit.report.tables import parameter_table
from cbmfit.report.views import Part, TextTable


def wear_parts(model: LevelHazardModel) -> Iterator[Part]:
    """Yield the parameters of the wear, and a sentence on how the hazard reads it."""
    wear = parameter_table(model)
    yield TextTable(wear.header, [row for row in wear.rows if not row[1].startswith(PREFIX)], wear.words)
    centres = " and ".join(f"{name} stays at {number(model.centre(name))}" for name in model.names)
    yield (
        f"The hazard reads the filtered level every {duration(number(model.interval, 6), model.time_unit)}. Its scale "
        f"is that of a unit whose {centres}."
    )


def _covariate_words(model: HazardModel | LevelHazardModel, covariate: str) -> str:
    if model.kind == "hazard":
        return f"per {'state' if model.interval else 'unit'} of {covariate}"
    scale = model.components[covariate].wear_scale()
    return f"per {'rise' if scale.sign > 0 else 'fall'} of 1 in {'log ' if scale.log else ''}{covariate}"


def hazard_table(model: HazardModel | LevelHazardModel) -> TextTable:
    """Return the Weibull parameters and the coefficients, with their uncertainty and checks if they were fitted."""
    header, rows = ["component", "parameter", "estimate"], []
    prefix = PREFIX if model.kind == "level-hazard" else ""
    if model.fit:
        header += ["95 % interval", "error", "robust", "hazard ratio", "Cox", "proportionality p-value"]
    for name, key, value, error, low, high in model.with_recipe(None).summary().itertuples(index=False):
        table, _, covariate = key.removeprefix(prefix).partition(".")
        if not key.startswith(prefix) or "transition" in table:
            continue
        words = _covariate_words(model, covariate) if table == "coefficients" else key.removeprefix(prefix)
        row = [name, words, number(value)]
        if fit := model.fit:
            interval = "assumed" if key in fit.assumed.get(name, ()) else f"{number(low)} to {number(high)}"
            robust = fit.robust_standard_errors.get(name, {}).get(key)
            row += [interval, number(error, 2), "" if robust is None else number(robust, 2)]
            row += _covariate_cells(fit, name, covariate)
        rows.append(row)
    return TextTable(header, rows, words=2)


def _covariate_cells(fit: HazardFit, name: str, covariate: str) -> list[str]:
    """Return a covariate's hazard ratio, its Cox estimate, and the p-value of the test of proportional hazards."""
    ratio, cox = fit.hazard_ratios.get(name, {}).get(covariate), fit.cox.get(name, {}).get(covariate)
    p_value = fit.proportionality_p_values.get(name, {}).get(covariate)
    return [
        "{} ({} to {})".format(*(number(value, 3) for value in ratio)) if ratio else "",
        f"{number(cox[0], 3)} ± {number(cox[1], 2)}" if cox else "",
        "" if p_value is None else number(p_value, 2),
    ]


def transition_parts(model: StateModel, intervals: bool) -> Iterator[Part]:
    """Yield each transition matrix under a sentence, with the 95 % `intervals` of its entries if they are wanted."""
    for name, component in model.components.items():
        if not component.thresholds:
            continue
        limits = model.fit.intervals.get(name, {}) if model.fit and intervals else {}
        way = "from" if component.direction == "rising" else "down from"
        edges = ["new", *(f"{way} {number(edge)}" for edge in component.thresholds)]
        for band, matrix in enumerate((component.transition, *component.later_transitions)):
            key, rows = f"later_transitions.{band - 1}" if band else "transition", []
            for i, row in enumerate(matrix):
                cells = (_probability_cell(p, limits.get(f"{key}.{i}.{j}")) for j, p in enumerate(row))
                rows.append((str(i), edges[i], *cells))
            span = duration(number(model.interval or 0, 6), model.time_unit)
            if component.later_transitions:
                span += f", from age {number(model.age_bands[band - 1]) if band else 0}"
            yield f"The transition probabilities of {name} over {span}:"
            yield TextTable(("state", "level", *(f"to {j}" for j in range(len(matrix)))), rows, words=2)


def _probability_cell(p: float, interval: tuple[float, float] | None) -> str:
    return f"{number(p)} ({number(interval[0], 3)} to {number(interval[1], 3)})" if interval and p else number(p)
