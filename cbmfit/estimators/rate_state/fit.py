"""Building a rate-state model from its fit, with its intervals, the effects of its couplings, and its warnings."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.text import number, percent
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.process.fit import Estimates, make_fitters
from cbmfit.estimators.process.warnings import data_warnings
from cbmfit.estimators.rate_state.bootstrap_filter import surviving_particles
from cbmfit.estimators.rate_state.component import NOISE, SOURCES, ComponentFitter, ComponentParameters, Priors
from cbmfit.estimators.rate_state.mle import TASK, RateStateFitter, RateStateSettings
from cbmfit.estimators.rate_state.profile_likelihood import draw_parameters
from cbmfit.estimators.record import (
    Interval,
    Uncertainty,
    covering,
    few_lives_warnings,
    fitted_document,
    rounded,
    uncertainty_tables,
    validated_model,
)
from cbmfit.models.base import nested
from cbmfit.models.rate_state.filtering import ONLINE_PARTICLES
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput
from cbmfit.models.rate_state.proposal import expected_coupling_wear
from cbmfit.models.rate_state.simulation import RateStateParameters

PARAMETERS = ("shape", "scale", "coupling", "exponent", "noise_sd")
OUTLIER_SCORE = 6.0
"""A reading is an outlier if it is this many times the noise from the nearest rising path."""
ASSOCIATION = (
    "Dependence in readings is association. Cross-talk between sensors and a shared load look the same as one "
    "component wearing another, and with those, replacing one would not slow the other."
)


def checked_priors(priors: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Priors]:
    """Return the priors by component. A given key is a parameter, for all components, or `component.parameter`."""
    checked: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in names}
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
        for component in [name] if name else names:
            checked[component][parameter] = low, high
    return dict(checked)


def fit_rate_state(
    readings: Readings, noise: bool | None, settings: RateStateSettings, algorithm: str, run: Run
) -> RateStateModel:
    """Return the model by maximum likelihood if `algorithm` is "guided", or else by the paper's particle filter."""
    fit = RateStateFitter(readings, make_fitters(readings), noise, settings, run)
    if algorithm == "guided":
        fit.maximise()
        fit.refine()
        return rate_state_model(fit, run.seed)[0]
    fit.fit_independent()
    particles = surviving_particles(fit, np.random.default_rng(int(run.key(60))))
    for component, draws in zip(fit.components, particles, strict=True):
        component.exact = False
        component.move_to(ComponentParameters(*(np.asarray(column.mean(axis=0)) for column in draws)))
    fit.estimate_likelihood()
    return rate_state_model(fit, run.seed, particles)[0]


def rate_state_model(
    fit: RateStateFitter, seed: int, particles: list[ComponentParameters] | None = None
) -> tuple[RateStateModel, FilterOutput]:
    """Return the model of a finished fit, and the filtered levels under it.

    Give `particles` if the paper's filter made the fit. They then stand in for the draws.
    """

    def draw(component: ComponentFitter) -> ComponentParameters:
        random = np.random.default_rng(int(seed_key(seed, component.index)))
        return draw_parameters(component, fit.covariances[component.index], random)

    progress(TASK, 9, 10)
    lives = min(component.paths.lives for component in fit.components)
    documents, uncertainties, effects, warnings = {}, {}, {}, few_lives_warnings(lives)
    for component, draws in zip(fit.components, particles or fit.for_each(draw), strict=True):
        name, rising = component.name, fit.signs[component.index] > 0
        (values, uncertainties[name]), effects[name] = (
            _estimates(fit, component, draws),
            _effects(fit, component, draws),
        )
        documents[name] = nested({"direction": "rising" if rising else "falling"}, values)
        warnings += data_warnings(name, fit.readings.components[name], component.paths, component.degeneracy())
        warnings += _outlier_warnings(component)
        if not particles:
            warnings += _identifiability_warnings(name, effects[name], uncertainties[name].intervals)
    coupled, independent = fit.parameters(fit.points), fit.parameters(fit.independent_points)
    filtered = fit.filter.filtered(coupled)
    sizes = filtered.effective_size[~np.isnan(fit.timeline.time_steps.reading).all(axis=1)]
    r_squared = _r_squared(fit, coupled, filtered, "")
    for name, table in _r_squared(fit, independent, fit.filter.filtered(independent), "_independent").items():
        r_squared[name] |= table
    record = fit.criteria() | uncertainty_tables(uncertainties)
    record |= {
        "lives": lives,
        "effects": effects,
        "independent_log_likelihood": fit.independent_log_likelihood,
        "r_squared": r_squared,
        "effective_sample_size": {"least": sizes.min(), "median": np.median(sizes), "particles": ONLINE_PARTICLES},
        "warnings": [*warnings, *_coupling_warnings(fit, particles)],
        "options": {c.name: {"noise": "none" if c.exact else "estimate"} for c in fit.components},
        "algorithm": "paper" if particles else "guided",
        "particles": fit.particles,
        "priors": {c.name: c.priors for c in fit.components if c.priors},
    }
    progress(TASK, 10, 10)
    document = fitted_document(fit.readings, seed, record, step=fit.timeline.step, components=documents)
    return validated_model(RateStateModel, document), filtered


def _interval(value: float, draws: Floats) -> Interval:
    """Return the central 95 % of the draws, widened to hold the estimate."""
    return covering(float(value), *np.quantile(draws, [0.025, 0.975]))


def _estimates(fit: RateStateFitter, component: ComponentFitter, draws: ComponentParameters) -> Estimates:
    """Return one component's estimates and their uncertainty, kept within any priors."""
    names, best, i = list(fit.fitters), component.parameters(component.point), component.index
    columns = {"shape": (best.shape, draws.shape), "scale": (best.scale, draws.scale)}
    for key, by_source, drawn in (
        ("coupling", best.coupling, draws.coupling),
        ("exponent", best.exponent, draws.exponent),
    ):
        for k, j in enumerate(component.sources):
            columns[f"{key}.{names[j]}" if len(names) > 2 else key] = by_source[k], drawn[:, k]
    if not component.exact:
        columns["noise_sd"] = best.noise_sd, draws.noise_sd
    start, error = float(fit.signs[i] * fit.starts[i]) + 0.0, float(fit.start_errors[i])
    values, uncertainty = {"start": start}, Uncertainty()
    for key, (value, sample) in columns.items():
        low, high = component.priors.get(key.partition(".")[0], (0.0, math.inf))
        values[key], sample = float(np.clip(value, low, high)), np.clip(sample, low, high)
        uncertainty.intervals[key], uncertainty.draws[key] = _interval(values[key], sample), rounded(sample[:DRAWS])
        uncertainty.standard_errors[key] = float(np.ptp(np.quantile(sample, [0.1587, 0.8413]))) / 2
    uncertainty.intervals["start"], uncertainty.standard_errors["start"] = (start - Z * error, start + Z * error), error
    return Estimates(values, uncertainty)


def _effects(fit: RateStateFitter, component: ComponentFitter, draws: ComponentParameters) -> dict[str, Any]:
    """Return, for each source, its share of the component's wear and the wear that it adds per step at 13 levels."""
    best, effects = component.parameters(component.point), {}
    shares, drawn_shares = component.point[SOURCES::2].tolist(), draws.coupling * component.unit_shares(draws.exponent)
    for k, j in enumerate(component.sources):
        lowest, highest = np.quantile(fit.expected[:, j] - fit.origin[j], [0, 0.998]).clip(0)
        levels = np.linspace(lowest, highest, 13)
        wear = best.coupling[k] * levels ** best.exponent[k]
        drawn = (draws.coupling[:, k] * level ** draws.exponent[:, k] for level in levels)
        lower, upper = zip(*map(_interval, wear, drawn), strict=True)
        curves = {"levels": fit.signs[j] * (levels + fit.origin[j]), "wear": wear, "lower": lower, "upper": upper}
        effect = {"share": shares[k], "share_interval": _interval(shares[k], drawn_shares[:, k])}
        effects[fit.components[j].name] = effect | {key: rounded(curve, 5) for key, curve in curves.items()}
    return effects


def _r_squared(
    fit: RateStateFitter, parameters: RateStateParameters, filtered: FilterOutput, suffix: str
) -> dict[str, dict[str, float]]:
    """Return the R squared of the filter's mean path, as in the paper, and of a forecast from each first reading."""
    rates = expected_coupling_wear(parameters, fit.expected, np.full(len(fit.components), math.inf))
    totals = np.cumsum((rates + parameters.shape * parameters.scale) * fit.timeline.time_steps.length[:, None], axis=0)
    tables = {}
    for i, component in enumerate(fit.components):
        readings, paths = component.readings, component.paths
        forecast = np.repeat(readings[paths.bounds[:-1]], np.diff(paths.bounds)) + component.since_first(totals[:, i])
        tables[component.name] = {
            key + suffix: float(1 - np.mean((readings - path)[paths.later] ** 2) / np.var(readings))
            for key, path in (("filtered", filtered.mean[component.rows, i]), ("forecast", forecast))
        }
    return tables


def _outlier_warnings(component: ComponentFitter) -> Iterator[str]:
    """Yield a warning if readings lie far from the isotonic regression of the intrinsic wear."""
    intrinsic, noise, outliers = component.intrinsic_wear(), math.exp(component.point[NOISE]), []
    for index, life in enumerate(life for life in component.lives if len(life.age) > 1):
        wear = intrinsic[component.paths.life(index)]
        scores = np.abs(wear - isotonic_regression(wear).x) / noise
        for k in np.flatnonzero(scores > OUTLIER_SCORE):
            outliers.append((scores[k], life.unit, life.origin + life.age[k], life.level[k]))
    if outliers:
        score, unit, time, level = max(outliers)
        yield (
            f"{len(outliers)} reading(s) of '{component.name}' are wild: no rising path comes near them. The worst "
            f"is {level:g}, of unit {unit} at time {time:g}, {score:.0f} times the noise away. They inflate noise_sd "
            "and distort the other estimates. If they are faults of measurement, blank them and fit again."
        )


def _identifiability_warnings(name: str, effects: dict[str, Any], intervals: dict[str, Interval]) -> Iterator[str]:
    """Yield a warning for each source that has a clear effect, but whose exponent the data leave open."""
    for source, effect in effects.items():
        low, high = intervals[f"exponent.{source}" if len(effects) > 1 else "exponent"]
        least, most = effect["share_interval"]
        if least > 0 and (high > 1.5 * low or high > 19.5):
            yield (
                f"The coupling and exponent of '{name}' from '{source}' cannot be told apart: the exponent may be "
                f"anything from {number(low, 2)} to {number(high, 2)}. Together they cause "
                f"{percent(effect['share'])} of its wear ({percent(least)} to {percent(most)}). Use them as a pair, "
                "and only over the levels seen."
            )


def _coupling_warnings(fit: RateStateFitter, particles: list[ComponentParameters] | None) -> Iterator[str]:
    """Yield what the fit does and does not show about the coupling."""
    if particles:
        yield (
            f"The paper's algorithm never moves its parameters: {len(np.unique(particles[0].shape))} of "
            f"{len(particles[0].shape):,} draws from the prior are left. Its estimates change with the seed, and its "
            "intervals mean nothing. Decide with the default algorithm."
        )
        return
    gain, renewed = fit.bic_gain(), ~np.isnan(fit.timeline.time_steps.renewal)
    if gain <= 4 * fit.error:
        change = f"{-gain:+,.1f}"
        yield f"The readings do not show that the components wear each other: coupling changes the BIC by {change}."
    elif (renewed == renewed[:, :1]).all():
        yield (
            f"{ASSOCIATION} Here the components were always new together, so wear that speeds up by itself can pass "
            "for coupling too. Readings from after the replacement of one alone would settle it."
        )
    else:
        yield ASSOCIATION
    if fit.error > 2:
        yield (
            f"The rate-state log-likelihood has a simulation error of {fit.error:.2g}, and is probably too low. That "
            "happens when the model suits the readings badly; more --particles may help."
        )
