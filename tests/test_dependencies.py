"""What older releases of the dependencies get wrong. `make test-lowest` runs this at the lower bounds."""

import numpy as np
import pytest
from scipy.ndimage import median_filter


@pytest.mark.parametrize("count", [3, 4, 9])
def test_a_running_median_may_be_longer_than_its_series(count):
    """A short record's usual time step is found so. Before 1.16.1, scipy gave wrong medians or corrupted memory."""
    steps = np.random.default_rng(0).random(count)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 10, "symmetric"), 21)
    assert median_filter(steps, 21, mode="reflect").tolist() == np.median(windows, axis=1).tolist()
