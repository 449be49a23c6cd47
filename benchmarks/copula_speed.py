"""Copula fits beside pyvinecopulib's, the bootstrap test, and the six-value search: python benchmarks/copula_speed.py

The fits start from the same raw pairs, so both times include the ranks. `estimate` is the likelihood fit alone. The
`fit` function adds the intervals, the KS test and the checks of the table, which the peer does not do.
"""

import sys
import timeit
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyvinecopulib as pv

import cbmfit
from cbmfit.estimators.joint.pseudo_likelihood import estimate
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.joint.family import pseudo_observations

TRUTH = {"clayton": [2], "gumbel": [2], "frank": [5.7], "gaussian": [0.7], "student": [0.7, 5]}


def pairs(name, count):
    copula = pv.Bicop(family=getattr(pv.BicopFamily, name), parameters=np.array([TRUTH[name]], float).T)
    return copula.simulate(count, seeds=[1])


def by_peer(name, sample):
    copula = pv.Bicop(family=getattr(pv.BicopFamily, name))
    copula.fit(pv.to_pseudo_obs(sample), pv.FitControlsBicop(parametric_method="mle"))
    return copula.loglik()


def by_us(name, sample):
    return estimate(FAMILIES[name], pseudo_observations(sample.T)).log_likelihood


def whole(name, sample, replicates=0):
    frame = pd.DataFrame(sample, columns=["a", "b"])
    return cbmfit.fit("copula", frame, increments=False, family=name, replicates=replicates)


def seconds(function, *arguments, repeat=5):
    return min(timeit.repeat(lambda: function(*arguments), number=1, repeat=repeat))


def megabytes(count):
    sample = pairs("gumbel", count)
    tracemalloc.start()
    whole("gumbel", sample, 25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def search():
    parts = {"c1": {"shape": 5 / 7, "scale": 7}, "c2": {"shape": 1.8, "scale": 5}}
    model = {"format": "cbmfit-model", "version": 1, "kind": "levy-gamma", "components": parts}
    costs = {"inspection": 0.3, "preventive": 20, "corrective": 100, "degraded": 10, "downtime": 100, "setup_saving": 5}
    plan = {"system": {"failure_level": 50, "structure": "parallel"}, "costs": costs}
    model["dependence"] = {"theta": 2}
    printed = {"interval": {"c1": 1.35, "c2": 0.55}, "preventive": {"c1": 33.1, "c2": 33.6}}
    fixed = plan | {"policy": {"kind": "grouping", **printed, "preempt": 0.03, "postpone": 0.01}}
    one, found = seconds(cbmfit.evaluate, model, fixed, repeat=2), []
    took = seconds(lambda: found.append(cbmfit.optimize(model, plan | {"policy": {"kind": "grouping"}})), repeat=1)
    print(f"Six-value search: {took:.0f} s, or {took / one:.0f} evaluations; cost {found[0].cost_rate:.3f}")
    return took


def main() -> None:
    warnings.simplefilter("ignore")
    met = True
    for name in TRUTH:
        sample, few = pairs(name, 10_000), pairs(name, 1000)
        ours, peer, full = (seconds(function, name, sample) for function in (by_us, by_peer, whole))
        gap, test = by_us(name, sample) - by_peer(name, sample), seconds(whole, name, few, 1000, repeat=1)
        print(
            f"{name}: estimate {1000 * ours:.1f} ms, peer {1000 * peer:.1f} ms, ratio {peer / ours:.1f}, "
            f"log-likelihood {gap:+.4f}; fit {1000 * full:.0f} ms; 1,000 replicates of 1,000 pairs {test:.1f} s, or "
            f"{test / seconds(by_peer, name, few):.0f} of the peer's fits"
        )
        met &= ours <= peer and gap > -1e-3 and test < 10
    small, large = megabytes(20_000), megabytes(200_000)
    print(f"Memory: {small:.0f} MB for 20,000 pairs, and {large / small:.1f} times that for ten times as many")
    met &= large < 11 * small
    met &= search() < 90
    print("Met." if met else "MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
