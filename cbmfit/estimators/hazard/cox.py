"""Cox's proportional hazards model, `h(t) = h0(t) exp(beta . z(t))`, fitted by lifelines to start-stop rows.

Its partial likelihood leaves the baseline h0 free, so its coefficients are a check on those of the Weibull model.
"""

import re
import warnings

import numpy as np
import pandas as pd

from cbmfit.core.start_stop import StartStopRows

MOST_WORK = 3e7
"""The number of rows times the number of failure times, beyond which the fit is made only on request."""
MOST_COPIES = 10_000
UNBOUNDED = 20.0
"""A standard error, per standard deviation of the covariate, that only an unbounded coefficient has."""


def cox_fit(rows: StartStopRows, name: str, wanted: bool | None) -> tuple[dict[str, list[float]], list[str]]:
    """Return each coefficient with its standard error, and a warning if the fit fails."""
    work = len(rows.stop) * len(np.unique(rows.stop[rows.events > 0]))
    if not rows.names or not (work <= MOST_WORK if wanted is None else wanted):
        return {}, []
    if rows.events.max() > 1:
        return {}, ["There is no Cox fit, as it cannot take several failures of one unit at the same time."]
    from lifelines import CoxTimeVaryingFitter
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    spread = rows.covariates.std(axis=0)
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            fitter = CoxTimeVaryingFitter().fit(_frame(rows), event_col="event", weights_col="weight")
            estimates = np.column_stack([fitter.params_, fitter.standard_errors_])
        except (ConvergenceError, ValueError, ArithmeticError):
            estimates = np.full((1, 2), np.nan)
    # Before it starts, lifelines also warns of any covariate with a small variance, which says nothing of the outcome.
    complaints = [str(warning.message) for warning in caught if issubclass(warning.category, ConvergenceWarning)]
    stalled = any(not re.search("low variance|sample correlation", message) for message in complaints)
    if stalled or not np.isfinite(estimates).all() or (estimates[:, 1] * spread).max() > UNBOUNDED:
        return {}, [
            f"The Cox fit of '{name}' on {', '.join(rows.names)} did not converge, so there is none to set beside the "
            "Weibull one. Usually a covariate puts the failures in perfect order; its effect then rests on the "
            "Weibull form alone."
        ]
    return dict(zip(rows.names, estimates.tolist(), strict=True)), []


def _frame(rows: StartStopRows) -> pd.DataFrame:
    """Return the rows as lifelines takes them.

    Efron's correction for ties counts rows, whatever their weights, so a row of several failures is split up. Up to
    `MOST_COPIES` failures, each has a row. Beyond that they share about that many, which changes the sum over a tie
    only as a coarser grid changes an integral.
    """
    share = min(1.0, MOST_COPIES / rows.failures)
    copies = np.where(rows.events > 0, np.ceil(share * rows.counts), 1).astype(np.int64)
    frame = pd.DataFrame(rows.covariates).add_prefix("z")
    frame = frame.assign(start=rows.start, stop=rows.stop, event=rows.events > 0, weight=rows.counts / copies)
    return frame.iloc[np.repeat(np.arange(len(copies)), copies)].reset_index(drop=True)
