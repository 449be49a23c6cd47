"""The exact search for change points, beside ruptures and skchange: python benchmarks/change_points.py

ruptures searches the same cost. skchange has no failure term and a penalty in place of a number of cuts, so it is
given its Gaussian cost and our penalty.
"""

import sys
import timeit
import tracemalloc

import numpy as np
import ruptures
from skchange.detectors import PELT
from skchange.interval_scorers import MultivariateGaussianCost

from cbmfit import FailureAwareCost
from cbmfit.estimators.hazard.change_points import best_cuts, make_signal


def signal_of(length):
    rates = np.repeat(2.5 ** np.arange(4), length // 4)[:, None]
    return make_signal(np.random.default_rng(0).gamma(4, rates, (length, 2)), np.zeros((length, 2)))


def timed(function, repeat):
    return function(), min(timeit.repeat(function, number=1, repeat=repeat))


def by_skchange(signal):
    search = PELT(MultivariateGaussianCost(), penalty=6 * np.log(len(signal)), min_segment_length=5)
    return timed(lambda: search.fit_predict(signal[:, :2]).tolist(), 1)


def main() -> None:
    signal = signal_of(500)
    cuts, seconds = timed(lambda: best_cuts(signal, 3)[3][1], 5)
    peer_cuts, peer_seconds = timed(
        lambda: ruptures.Dynp(custom_cost=FailureAwareCost(), jump=1).fit(signal).predict(3)[:-1], 1
    )
    print(f"500 points: {1000 * seconds:.1f} ms, cuts {cuts}")
    print(
        f"  Dynp: {peer_seconds:.1f} s, cuts {peer_cuts}; we are {peer_seconds / seconds:.0f} times as fast (target "
        "100)"
    )
    print("  skchange: cuts {}, {:.3f} s".format(*by_skchange(signal)))
    signal = signal_of(20_000)
    tracemalloc.start()
    long_seconds = timeit.timeit(
        lambda: print("20,000 points, for 0 to 7 cuts: at 3,", best_cuts(signal, 7)[3][1]), number=1
    )
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"  {long_seconds:.1f} s, {megabytes:.1f} MB (target 200)")
    print("  skchange: cuts {}, {:.1f} s".format(*by_skchange(signal)))
    sys.exit(not (cuts == peer_cuts and peer_seconds > 100 * seconds and megabytes < 200))


if __name__ == "__main__":
    main()
