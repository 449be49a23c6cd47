"""Learn a health index from the sensors of some lives, and compute it for any rows.

A row's index is the weighted sum of its terms. Where sensors are missing, the others get the weights that they would
have had alone, so that the index keeps its scale and only grows noisier.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.recipe import HealthIndex, Sensor, Term
from cbmfit.core.text import count_of, listed
from cbmfit.sensors import faults, screening
from cbmfit.sensors.correction import departures, learn_correction
from cbmfit.sensors.paths import Paths
from cbmfit.sensors.screening import LEAST_LIVES, Summary
from cbmfit.sensors.terms import choose_terms
from cbmfit.sensors.weights import Weigher

LEAST_VALUES = 5
MOST_ERROR = 0.5
"""A row has no index if missing sensors more than double its error, and to over this share of a life's wear."""


class Computed(NamedTuple):
    """An index for each row, which is NaN where the sensors cannot give one."""

    level: Floats
    error_ratio: Floats
    """Its error over that with all sensors."""
    faults: dict[str, dict[str, Flags]]
    """The rows in which each sensor is 'missing', 'stuck' or 'wild'."""


def learn_index(
    name: str, columns: Mapping[str, Floats], matrix: Floats, paths: Paths, with_intervals: bool
) -> tuple[HealthIndex, list[str]]:
    """Return the index of these sensors, whose readings and design `matrix` are at the paths' rows, and warnings."""
    sensors, dropped = _usable_sensors(columns, matrix, paths)
    terms: list[Summary] = []
    if sensors:
        terms, useless = choose_terms(list(sensors), _checked(sensors, columns, matrix, paths.life)[0], paths)
        dropped |= useless
    if not terms:
        reasons = listed((f"{sensor}: {dropped[sensor]}" for sensor in columns), 6)
        raise InputError(
            f"No sensor of the index '{name}' trends with age ({reasons}). If operating conditions hide the trend, "
            "name them with --regime; if parts were replaced, give that in --events."
        )
    weigher = Weigher(terms, paths)
    new, change, covariance, weights = weighed = weigher.weigh()
    # A failure that shows no wear cannot set the scale.
    at_failure = paths.failed.any() and weigher.mean_end(weighed, paths.failed) > 0.25
    end = weigher.mean_end(weighed, paths.failed if at_failure else weigher.worn)
    end = end if end > 0.25 else 1.0
    draws = weigher.bootstrap() if with_intervals else None
    records = []
    for j, term in enumerate(terms):
        weight = float(weights[j] / end)
        record = Term(sensor=term.sensor, two_sided=term.two_sided, new=new[j], change=change[j] * end, weight=weight)
        if draws is not None:
            low, high = np.quantile(draws[:, j] / end, [0.025, 0.975]).tolist()
            error, interval = float(draws[:, j].std(ddof=1) / end), (min(low, weight), max(high, weight))
            record = record.model_copy(update={"standard_error": error, "interval": interval})
        records.append(record)
    index = HealthIndex(
        scaled_to="failure" if at_failure else "last reading",
        terms=tuple(records),
        dropped={sensor: dropped[sensor] for sensor in columns if sensor in dropped},
        noise_sd=float(np.sqrt(weights @ weigher.noise @ weights) / end),
        sensors={term.sensor: sensors[term.sensor] for term in terms},
        covariance=((covariance + covariance.T) / 2).tolist(),
    )
    return index, _warnings(name, index, terms, weigher, len(columns))


def _usable_sensors(
    columns: Mapping[str, Floats], matrix: Floats, paths: Paths
) -> tuple[dict[str, Sensor], dict[str, str]]:
    """Return the sensors that vary, with their corrections, and the reason why each other one is dropped."""
    sensors, dropped = {}, {}
    for name, values in columns.items():
        if np.isfinite(values).sum() < LEAST_VALUES:
            dropped[name] = "too few readings"
        elif np.nanmin(values) == np.nanmax(values):
            dropped[name] = "constant"
        else:
            limit = faults.stuck_after(values, paths)
            runs = faults.repeats(values, paths.life)
            stuck_runs = np.cumsum(runs == 0)[runs == limit]  # In learning, such a run is left out from its start.
            values = np.where(np.isin(np.cumsum(runs == 0), stuck_runs), np.nan, values)
            if np.isfinite(values).sum() < LEAST_VALUES:
                dropped[name] = "stuck"
                continue
            correction = learn_correction(values, matrix, paths)
            departure = departures(correction, values, matrix)
            if np.nanstd(departure) <= 1e-5 * np.nanstd(np.log(values) if correction.log else values):
                dropped[name] = "follows the regime alone"
            else:
                plausible = faults.plausible_range(departure)
                sensors[name] = Sensor(**dict(correction), stuck_after=limit, plausible=plausible)
    return sensors, dropped


def _checked(
    sensors: Mapping[str, Sensor], columns: Mapping[str, Floats], matrix: Floats, series: Ints
) -> tuple[Floats, dict[str, dict[str, Flags]]]:
    """Return a column of departures for each sensor, with NaN where it is missing or faulty, and those faults."""
    values = np.transpose([departures(sensor, columns[name], matrix) for name, sensor in sensors.items()])
    missing = np.isnan(values)
    stuck = np.transpose([faults.repeats(columns[name], series) >= x.stuck_after for name, x in sensors.items()])
    values[stuck] = np.nan
    wild = faults.find_wild(values, np.array([sensor.plausible for sensor in sensors.values()]))
    values[wild] = np.nan
    found = {"missing": missing, "stuck": stuck, "wild": wild}
    return values, {fault: dict(zip(sensors, rows.T, strict=True)) for fault, rows in found.items()}


def _warnings(name: str, index: HealthIndex, terms: list[Summary], weigher: Weigher, candidates: int) -> list[str]:
    warnings, lives = [], int(weigher.worn.sum())
    if not any(screening.has_direction(term, 0.05 / candidates) for term in terms):
        warnings.append(
            f"The lives do not clearly agree on the direction in which any sensor of '{name}' moves, so the index may "
            "follow drift and not wear."
        )
    if not weigher.by_failures:
        scale = "failure" if index.scaled_to == "failure" else "last reading, which is no failure level"
        warnings.append(
            f"Fewer than {LEAST_LIVES} failures are recorded with every sensor read, so '{name}' weighs the sensors by "
            f"their trend with age, which need not be what leads to failure. It is 1 at the mean {scale}."
        )
    elif lives < 2 * len(terms):
        warnings.append(
            f"'{name}' has {len(terms)} weights from {count_of(lives, 'failure')}, so other units will fail at more "
            "scattered levels than these did. A backtest shows how well it forecasts them."
        )
    return warnings


def compute_index(index: HealthIndex, columns: Mapping[str, Floats], matrix: Floats, series: Ints) -> Computed:
    """Return the index of each row. `series` tells the units apart, whose rows are in order of time."""
    values, found = _checked(index.sensors, columns, matrix, series)
    values = values[:, [list(index.sensors).index(term.sensor) for term in index.terms]]
    values = np.where([term.two_sided for term in index.terms], np.abs(values), values)
    covariance = np.array(index.covariance)
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale)
    new, change, full = np.array([(term.new, term.change, term.weight) for term in index.terms]).T
    values, change, full = (values - new) / scale, change / scale, full * scale
    precision, least_error = np.linalg.inv(correlation), np.sqrt(full @ correlation @ full)

    gaps = np.isnan(values)
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    _, examples, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    weights = np.tile(full, (len(examples), 1))
    for row, gap in zip(weights, gaps[examples], strict=True):
        if gap.any():  # This is the inverse of the covariance of the other terms, by the Schur complement.
            row -= precision[:, gap] @ np.linalg.solve(precision[np.ix_(gap, gap)], full[gap])
            row[gap] = 0
            row /= row @ change
    errors = np.sqrt(((weights @ correlation) * weights).sum(axis=1))[pattern]
    level = (np.nan_to_num(values) * weights[pattern]).sum(axis=1)
    usable = (errors <= max(MOST_ERROR, 2 * least_error)) & np.isfinite(level)
    return Computed(np.where(usable, level, np.nan), errors / least_error, found)
