"""`compare`: the models that apply, ranked by AIC and BIC."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

from cbmfit.api.arguments import (
    check_run,
    fixed_variants,
)
from cbmfit.core.errors import warn
from cbmfit.core.output import PathLike, check_outputs
from cbmfit.core.readings import Readings
from cbmfit.estimators.hazard.discretisation import Numbers, StateOptions
from cbmfit.io.readings import Data, ReadOptions, as_readings
from cbmfit.io.tables.options import yes_or_no
from cbmfit.parallel.cluster import use_cluster

if TYPE_CHECKING:
    from cbmfit.selection.comparison import Comparison


def compare(
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str | None = None,
    log: bool | None = None,
    onset: bool | None = None,
    unit_variation: bool | None = None,
    dependence: bool = True,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    report: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[ReadOptions],
) -> "Comparison":
    """Rank the models that apply by AIC and BIC, and check the best. A variant left at None is tried both ways."""
    from cbmfit.selection.comparison import compare_models, compare_repairs, is_of_repairs

    fixed = fixed_variants(noise, trend, log, onset, unit_variation)
    check_run(seed, jobs)
    check_outputs([report], data, options.get("events"))
    banding = StateOptions(bands, states, yes_or_no(monotone, "monotone"), age_bands)
    if is_of_repairs(readings := as_readings(data, options, or_log=True), fixed, banding):
        comparison = compare_repairs(readings, fixed["noise"], None, seed)
    else:
        with use_cluster(scheduler):
            comparison = compare_models(readings, fixed, yes_or_no(dependence, "dependence"), banding, {}, seed, jobs)
    if report is not None:
        comparison.save_report(report)
    warn(comparison.warnings)
    return comparison
