"""Information criteria, from a log-likelihood L of n observations with k parameters.

AIC = 2 k - 2 L, and BIC = k log(n) - 2 L. Lower is better.
"""

import math
from typing import Any


def information_criteria(value: float, count: int, size: int) -> dict[str, Any]:
    """Return the keys of a `Fit` for the log-likelihood `value`, with `count` parameters and `size` observations."""
    aic, bic = 2 * count - 2 * value, count * math.log(size) - 2 * value
    return {"log_likelihood": value, "parameters": count, "observations": size, "aic": aic, "bic": bic}
