"""AIC and BIC, under the keys that a fit's record has."""

import math
from typing import Any


def information_criteria(value: float, count: int, size: int) -> dict[str, Any]:
    aic, bic = 2 * count - 2 * value, count * math.log(size) - 2 * value
    return {"log_likelihood": value, "parameters": count, "observations": size, "aic": aic, "bic": bic}
