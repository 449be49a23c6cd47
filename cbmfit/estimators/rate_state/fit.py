"""Building a rate-state model from its fit, with its intervals, the effects of its couplings, and its warnings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.process.fit import Estimates, make_fitters
from cbmfit.estimators.process.warnings import data_warnings
from cbmfit.estimators.rate_state.bootstrap_filter import surviving_particles
from cbmfit.estimators.rate_state.component import SOURCES, ComponentFitter, ComponentParameters, Priors
from cbmfit.estimators.rate_state.mle import TASK, RateStateFitter, RateStateSettings
from cbmfit.estimators.rate_state.profile_likelihood import draw_parameters
from cbmfit.estimators.rate_state.warnings import coupling_warnings, identifiability_warnings, outlier_warnings
from cbmfit.estimators.record import (
    Uncertainty,
    covering,
    few_lives_warnings,
    fitted_document,
    rounded,
    validated_model,
)
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.models.base import nested
from cbmfit.models.rate_state.filtering import ONLINE_PARTICLES
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput
from cbmfit.models.rate_state.proposal import expected_coupling_wear
from cbmfit.models.rate_state.simulation import RateStateParameters

PARAMETERS = ("shape", "scale", "coupling", "exponent", "noise_sd")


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
        values, uncertainties[name] = _estimates(fit, component, draws)
        effects[name] = _effects(fit, component, draws)
        documents[name] = nested({"direction": "rising" if rising else "falling"}, values)
        warnings += data_warnings(name, fit.readings.components[name], component.paths, component.degeneracy())
        warnings += outlier_warnings(component)
        if not particles:
            warnings += identifiability_warnings(name, effects[name], uncertainties[name].intervals)
    coupled, independent = fit.parameters(fit.points), fit.parameters(fit.independent_points)
    filtered = fit.filter.filtered(coupled)
    sizes = filtered.effective_size[~np.isnan(fit.timeline.time_steps.reading).all(axis=1)]
    r_squared = _r_squared(fit, coupled, filtered, "")
    for name, table in _r_squared(fit, independent, fit.filter.filtered(independent), "_independent").items():
        r_squared[name] |= table
    record = fit.criteria() | {
        "lives": lives,
        "effects": effects,
        "independent_log_likelihood": fit.independent_log_likelihood,
        "r_squared": r_squared,
        "effective_sample_size": {"least": sizes.min(), "median": np.median(sizes), "particles": ONLINE_PARTICLES},
        "warnings": [*warnings, *coupling_warnings(fit, particles)],
        "options": {c.name: {"noise": "none" if c.exact else "estimate"} for c in fit.components},
        "algorithm": "paper" if particles else "guided",
        "particles": fit.particles,
        "priors": {c.name: c.priors for c in fit.components if c.priors},
    }
    progress(TASK, 10, 10)
    document = fitted_document(fit.readings, seed, record, uncertainties)
    model = validated_model(RateStateModel, document | {"step": fit.timeline.step, "components": documents})
    return with_learnt_failures(model, fit.readings), filtered


def _interval(value: float, draws: Floats) -> tuple[float, float]:
    """Return the central 95 % of the draws, widened to hold the estimate."""
    return covering(float(value), *np.quantile(draws, [0.025, 0.975]))


def _estimates(fit: RateStateFitter, component: ComponentFitter, draws: ComponentParameters) -> Estimates:
    """Return one component's estimates and their uncertainty, kept within any priors."""
    names, best, i = list(fit.fitters), component.parameters(component.point), component.index
    columns = {"shape": (best.shape, draws.shape), "scale": (best.scale, draws.scale)}
    suffixes = [f".{names[j]}" for j in component.sources] if len(names) > 2 else [""]
    columns |= {"coupling" + end: (best.coupling[k], draws.coupling[:, k]) for k, end in enumerate(suffixes)}
    columns |= {"exponent" + end: (best.exponent[k], draws.exponent[:, k]) for k, end in enumerate(suffixes)}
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
