"""From a coupled fit to a rate-state model, with its intervals, its effects and its warnings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.core.text import number, percent
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.process.fit import make_fitters
from cbmfit.estimators.process.warnings import data_warnings
from cbmfit.estimators.rate_state.bootstrap_filter import surviving_particles
from cbmfit.estimators.rate_state.component import NOISE, OWN, ComponentFitter, Priors
from cbmfit.estimators.rate_state.mle import TASK, RateStateFitter, RateStateSettings
from cbmfit.estimators.rate_state.profile_likelihood import Sample, sample
from cbmfit.estimators.record import few_lives_warnings
from cbmfit.models.base import nested
from cbmfit.models.rate_state.filtering import ONLINE_PARTICLES
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput
from cbmfit.models.rate_state.proposal import expected_coupling_wear
from cbmfit.models.rate_state.simulation import RateStateParameters

ALGORITHMS = ("guided", "paper")
PARAMETERS = ("shape", "scale", "coupling", "exponent", "noise_sd")
WILD = 6.0
ASSOCIATION = (
    "Dependence in readings is association. Cross-talk between sensors and a shared load look the same as one "
    "component wearing another, and with those, replacing one would not slow the other."
)


def checked_priors(priors: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Priors]:
    """By component. A key is a parameter, for all components, or `component.parameter`."""
    found: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in names}
    known = [*PARAMETERS, *(f"{name}.{key}" for name in names for key in PARAMETERS)]
    for key in sorted(priors, key=lambda key: key not in PARAMETERS):
        if key not in known:
            raise InputError(f"--prior names '{key}', which is no parameter. {suggest(str(key), known)}")
        name, _, parameter = key.rpartition(".")
        try:
            low, high = map(float, priors[key])
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 <= low < high <= (100 if parameter == "exponent" else 1e90):
            raise InputError(f"The prior of {key} must be LOW:HIGH with 0 <= LOW < HIGH, not {priors[key]!r:.60}.")
        for each in [name] if name else names:
            found[each][parameter] = low, high
    return dict(found)


def fit_rate_state(
    readings: Readings, noise: bool | None, tuning: RateStateSettings, algorithm: str, run: Run
) -> RateStateModel:
    fit = RateStateFitter(readings, make_fitters(readings), noise, tuning, run)
    if algorithm == "guided":
        fit.maximise()
        fit.refine()
        return rate_state_model(fit, run.seed)[0]
    fit.fit_independent()
    samples = surviving_particles(fit, run.seed)
    for each, own in zip(fit.components, samples, strict=True):
        each.exact = False
        each.place(*(np.asarray(column.mean(axis=0)) for column in own))
    fit.measure()
    return rate_state_model(fit, run.seed, samples)[0]


def rate_state_model(
    fit: RateStateFitter, seed: int, particles: list[Sample] | None = None
) -> tuple[RateStateModel, FilterOutput]:
    """The model, and the filtered levels under it."""
    progress(TASK, 9, 10)
    names, web = list(fit.fitters), fit.web(fit.points)

    def draw(each: ComponentFitter) -> Sample:
        return sample(each, fit.covariances[each.index], np.random.default_rng(int(seed_key(seed, each.index))))

    samples, tables = particles or fit.each(draw), dict[str, dict[str, Any]]()
    lives = min(each.paths.lives for each in fit.components)
    warnings = [*fit.readings.warnings, *few_lives_warnings(lives)]
    for each, own in zip(fit.components, samples, strict=True):
        found = _estimates(fit, each, own, names)
        for key, table in found.items():
            tables.setdefault(key, {})[each.name] = table
        warnings += data_warnings(each.name, fit.readings.components[each.name], each.paths, each.degeneracy())
        warnings += _wild(fit, each) + _vague(each.name, found, len(names) > 2) * (particles is None)
    trace, reduced = fit.filter.filtered(web), fit.web(fit.independent)
    effective = trace.effective_size[~np.isnan(fit.timeline.time_steps.reading).all(axis=1)]
    components = tables.pop("components")
    record = fit.criteria() | tables
    record |= {
        "lives": lives,
        "independent_log_likelihood": fit.independent_log_likelihood,
        "r_squared": _r_squared(fit, {"": (web, trace), "_independent": (reduced, fit.filter.filtered(reduced))}),
        "effective_sample_size": {
            "least": effective.min(),
            "median": np.median(effective),
            "particles": ONLINE_PARTICLES,
        },
        "warnings": [*warnings, *_verdict(fit, particles)],
        "options": {each.name: {"noise": "none" if each.exact else "estimate"} for each in fit.components},
        "algorithm": "paper" if particles else "guided",
        "particles": fit.particles,
        "priors": {name: own for name, own in (fit.tuning.priors or {}).items() if own},
        "seed": int(seed),
        "checksum": fit.readings.checksum(),
    }
    progress(TASK, 10, 10)
    document = {"step": fit.timeline.step, "components": components, "time_unit": fit.readings.time_unit, "fit": record}
    return validated(RateStateModel, document, "The fitted model is unusable"), trace


def _interval(value: float, draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    return min(float(low), value), max(float(high), value)


def _estimates(fit: RateStateFitter, each: ComponentFitter, own: Sample, names: list[str]) -> dict[str, dict[str, Any]]:
    i, sign, (plain, couplings, exponents) = each.index, fit.signs[each.index], each.natural(each.point)
    columns = {"shape": (plain[0], own.shape), "scale": (plain[1], own.scale)}
    for key, best, drawn in (("coupling", couplings, own.coupling), ("exponent", exponents, own.exponent)):
        for k, j in enumerate(each.sources):
            columns[f"{key}.{names[j]}" if len(names) > 2 else key] = best[k], drawn[:, k]
    columns |= {} if each.exact else {"noise_sd": (plain[2], own.noise_sd)}
    for key, (value, draws) in columns.items():
        low, high = each.priors.get(key.partition(".")[0], (0.0, math.inf))
        columns[key] = float(np.clip(value, low, high)), np.clip(draws, low, high)
    start, error = float(sign * fit.starts[i]) + 0.0, float(fit.start_errors[i])
    shares, best_shares = own.coupling * each.unit_shares(own.exponent), each.point[OWN::2]
    effects = {}
    for k, j in enumerate(each.sources):
        lowest, highest = np.quantile(fit.expected[:, j] - fit.origin[j], [0, 0.998]).clip(0)
        seen = np.linspace(lowest, highest, 13)
        wear = couplings[k] * seen ** exponents[k]
        limits = [
            _interval(float(y), own.coupling[:, k] * x ** own.exponent[:, k]) for x, y in zip(seen, wear, strict=True)
        ]
        lists = (fit.signs[j] * (seen + fit.origin[j]), wear, *zip(*limits, strict=True))
        effects[names[j]] = {
            "share": float(best_shares[k]),
            "share_interval": _interval(float(best_shares[k]), shares[:, k]),
            **{key: _short(values, 5) for key, values in zip(("levels", "wear", "lower", "upper"), lists, strict=True)},
        }
    values = {key: value for key, (value, _) in columns.items()}
    return {
        "components": nested({"start": start, "direction": "rising" if sign > 0 else "falling"}, values),
        "intervals": {key: _interval(*column) for key, column in columns.items()}
        | {"start": (start - Z * error, start + Z * error)},
        "standard_errors": {
            key: float(np.ptp(np.quantile(draws, [0.1587, 0.8413]))) / 2 for key, (_, draws) in columns.items()
        }
        | {"start": error},
        "draws": {key: _short(draws[:DRAWS], 9) for key, (_, draws) in columns.items()},
        "effects": effects,
    }


def _short(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]


def _r_squared(
    fit: RateStateFitter, models: Mapping[str, tuple[RateStateParameters, FilterOutput]]
) -> dict[str, dict[str, float]]:
    """Of the filter's mean path, as in the paper, and of the mean path from each life's first reading."""
    found: dict[str, dict[str, float]] = {each.name: {} for each in fit.components}
    for suffix, (web, trace) in models.items():
        pushes = expected_coupling_wear(web, fit.expected, np.full(len(found), math.inf)) + web.shape * web.scale
        totals = np.cumsum(pushes * fit.timeline.time_steps.length[:, None], axis=0)
        for each in fit.components:
            paths, seen = each.paths, each.paths.wear_origin + each.paths.wear_unit * each.paths.wear
            firsts = np.repeat(seen[paths.bounds[:-1]], np.diff(paths.bounds))
            guesses = trace.mean[each.rows, each.index], firsts + each.since_first(totals[:, each.index])
            for key, guess in zip(("filtered", "forecast"), guesses, strict=True):
                found[each.name][key + suffix] = float(1 - np.mean((seen - guess)[paths.later] ** 2) / np.var(seen))
    return found


def _wild(fit: RateStateFitter, each: ComponentFitter) -> list[str]:
    paths, wild = each.paths, []
    own = paths.wear * paths.wear_unit - each.caused(each.point)
    for index, life in enumerate(life for life in fit.fitters[each.name].lives if len(life.age) > 1):
        scores = np.abs(own[paths.life(index)] - isotonic_regression(own[paths.life(index)]).x) / math.exp(
            each.point[NOISE]
        )
        wild += [
            (scores[k], life.unit, life.origin + life.age[k], life.level[k]) for k in np.flatnonzero(scores > WILD)
        ]
    if not wild:
        return []
    score, unit, time, level = max(wild)
    return [
        f"{len(wild)} reading(s) of '{each.name}' are wild: no rising path comes near them. The worst is {level:g}, "
        f"of unit {unit} at time {time:g}, {score:.0f} times the noise away. They inflate noise_sd and distort the "
        "other estimates. If they are faults of measurement, blank them and fit again."
    ]


def _vague(name: str, found: Mapping[str, Any], by_source: bool) -> list[str]:
    warnings = []
    for source, effect in found["effects"].items():
        (low, high), (least, most) = found["intervals"]["exponent" + f".{source}" * by_source], effect["share_interval"]
        if least > 0 and (high > 1.5 * low or high > 19.5):
            warnings.append(
                f"The coupling and exponent of '{name}' from '{source}' cannot be told apart: the exponent may be "
                f"anything from {number(low, 2)} to {number(high, 2)}. Together they cause "
                f"{percent(effect['share'])} of its wear ({percent(least)} to {percent(most)}). Use them as a pair, "
                "and only over the levels seen."
            )
    return warnings


def _verdict(fit: RateStateFitter, particles: list[Sample] | None) -> list[str]:
    if particles:
        return [
            f"The paper's algorithm never moves its parameters: {len(np.unique(particles[0].shape))} of "
            f"{len(particles[0].shape):,} draws from the prior are left. Its estimates change with the seed, and its "
            "intervals mean nothing. Decide with the default algorithm."
        ]
    gain, warnings, renewed = fit.bic_gain(), [ASSOCIATION], ~np.isnan(fit.timeline.time_steps.renewal)
    if (renewed == renewed[:, :1]).all():
        warnings[0] += (
            " Here the components were always new together, so wear that speeds up by itself can pass for coupling "
            "too. Readings from after the replacement of one alone would settle it."
        )
    if gain <= 4 * fit.error:
        warnings = [
            f"The readings do not show that the components wear each other: coupling changes the BIC by {-gain:+,.1f}."
        ]
    if fit.error > 2:
        warnings.append(
            f"The rate-state log-likelihood has a simulation error of {fit.error:.2g}, and is probably too low. That "
            "happens when the model suits the readings badly; more --particles may help."
        )
    return warnings
