"""The tables of a model of states or hazards."""

from cbmfit.core.text import number
from cbmfit.models.hazard.model import HazardModel, StateModel
from cbmfit.report.views import Grid


def hazard_grid(model: HazardModel) -> Grid:
    rows, fit = [], model.fit
    for name, key, value, error, low, high in model.summary().itertuples(index=False):
        if "transition" in key.partition(".")[0]:
            continue
        source = key.removeprefix("coefficients.") if key.startswith("coefficients.") else None
        rows.append(
            [name, f"per {'state of' if model.interval else 'unit of'} {source}" if source else key, number(value)]
        )
        if fit:
            robust = fit.robust_standard_errors.get(name, {}).get(key)
            ratio, cox, p = (
                table.get(name, {}).get(source or "")
                for table in (fit.hazard_ratios, fit.cox, fit.proportionality_p_values)
            )
            rows[-1] += [
                "assumed" if key in fit.assumed.get(name, ()) else f"{number(low)} to {number(high)}",
                number(error, 2),
                "" if robust is None else number(robust, 2),
                "{} ({} to {})".format(*(number(each, 3) for each in ratio)) if isinstance(ratio, tuple) else "",
                f"{number(cox[0], 3)} ± {number(cox[1], 2)}" if isinstance(cox, tuple) else "",
                number(p, 2) if isinstance(p, float) else "",
            ]
    header = (
        "component",
        "parameter",
        "estimate",
        "95 % interval",
        "error",
        "robust",
        "hazard ratio",
        "Cox",
        "p, proportional",
    )
    return Grid(header[: 9 if fit else 3], rows, words=2)


def transition_parts(model: StateModel, intervals: bool) -> list[str | Grid]:
    parts: list[str | Grid] = []
    for name, part in model.components.items():
        known = model.fit.intervals.get(name, {}) if model.fit and intervals else {}
        edges = [
            "new",
            *(f"{'from' if part.direction == 'rising' else 'down from'} {number(edge)}" for edge in part.thresholds),
        ]
        for band, matrix in enumerate((part.transition, *part.later_transitions) if part.thresholds else ()):
            key, rows = f"later_transitions.{band - 1}" if band else "transition", []
            ages = f", from age {number(model.age_bands[band - 1]) if band else 0}" if part.later_transitions else ""
            for i, row in enumerate(matrix):
                ends = [known.get(f"{key}.{i}.{j}") for j in range(len(row))]
                cells = (
                    number(p) + (f" ({number(own[0], 3)} to {number(own[1], 3)})" if own and p else "")
                    for p, own in zip(row, ends, strict=True)
                )
                rows.append((str(i), edges[i], *cells))
            parts.append(
                f"The chance that {name} moves in {number(model.interval or 0, 6)} "
                f"{model.time_unit or 'time unit(s)'}{ages}:"
            )
            parts.append(Grid(("state", "level", *(f"to {j}" for j in range(len(matrix)))), rows, words=2))
    return parts
