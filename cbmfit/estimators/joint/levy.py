"""Fitting gamma processes joined by a Clayton Lévy copula: the margins by likelihood, and each theta from tau."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.errors import InputError
from cbmfit.core.kendall import tau_quantiles
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.core.text import p_text, percent
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.joint import goodness_of_fit as goodness
from cbmfit.estimators.joint.gumbel import GUMBEL, approximations
from cbmfit.estimators.joint.margins import Margins
from cbmfit.estimators.joint.nesting import Evidence, dissolved, found_tree
from cbmfit.estimators.joint.pseudo_likelihood import estimate, limits
from cbmfit.estimators.joint.taus import THETAS, Curves, mean_of, simulated, taus
from cbmfit.estimators.joint.warnings import ASSOCIATION, is_dependence_significant, serial_cautions
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.family import MAX_TAU, Scores
from cbmfit.models.joint.levy import LevyModel, nesting_table, node_keys
from cbmfit.models.joint.tree import Node, members, nested_gumbel_density

SPANS = (1, 3, 10)
"""Those of the Gumbel approximation, in steps."""
MOST_NOISE = 0.2


class LevyEstimate:
    """`tree` has the thetas, and the arrays an entry for each of its nodes. `seen` is the nesting in the data."""

    def __init__(self, margins: Margins, given: Node | None, run: Run) -> None:
        self.margins, self.rows, self.pairs = margins, margins.rows, margins.rows.pairs()
        if np.mean([pair.interval[1] for pair in self.pairs]) < 0:
            raise InputError(
                f"The increments move against each other (tau {np.mean([pair.tau for pair in self.pairs]):.2f}), and "
                "shared jumps can only make them move together. Fit a frank or gaussian copula."
            )
        progress("Fitting the Lévy copula", 0, 2)
        self.evidence = evidence = Evidence(self.rows, Curves(margins, run))
        progress("Fitting the Lévy copula", 1, 2)
        self.seen = found_tree(evidence)
        tree, self.dissolved = dissolved(given or self.seen), list[Node]()
        while weak := [group for node in tree.nodes() for group in node.groups if self._weaker(group, node)]:
            self.dissolved.append(weak[0])
            tree = dissolved(tree, weak[0])
        self.node_pairs = [node.pairs() for node in tree.nodes()]
        # The curves are rough. One large sample of the first estimate says how far they are off just there.
        first, size = tree.at(map(evidence.theta, self.node_pairs)), 4 * evidence.curves.size
        self.sample = simulated(margins, first, size, run.seed + 1, fine=True)
        exact = taus(self.sample)
        self.taus = [
            evidence.tau(pairs)
            + (evidence.curves.tau(pairs, node.theta) - float(mean_of(exact, pairs))) * (node.theta > 0)
            for pairs, node in zip(self.node_pairs, first.nodes(), strict=True)
        ]
        influence = np.array([evidence.influence(pairs) for pairs in self.node_pairs])
        self.covariance = self.rows.covariance(influence) * (1 + self.rows.count / size)
        self.errors = np.maximum(np.sqrt(np.diag(self.covariance)), 1 / self.rows.count)
        self.tree = tree.at(iter(self.thetas(np.zeros((len(self.node_pairs), 1)))[:, 0]))
        progress("Fitting the Lévy copula", 2, 2)

    def _weaker(self, group: Node, node: Node) -> bool:
        return self.evidence.theta(group.pairs()) <= self.evidence.theta(node.pairs())

    def thetas(self, scores: Floats) -> Floats:
        """At these normal scores of each node's tau."""
        each = zip(self.node_pairs, self.taus, self.errors, scores, strict=True)
        return np.array(
            [self.evidence.curves.theta(pairs, tau_quantiles(tau, error, z)) for pairs, tau, error, z in each]
        )

    @cached_property
    def criteria(self) -> dict[str, Any]:
        """Of the margins, with the Gumbel copula that is nested alike and best fits the ranks."""
        scores, count = self.rows.scores, len(self.node_pairs)
        if count == 1:
            density = GUMBEL.density(Scores.of(self.margins.uniforms), 0.0)(estimate(GUMBEL, scores).theta)
            return self.margins.criteria(density, 1)
        most, u = limits(GUMBEL, 2)[1], scores.values[:, :: 1 + self.rows.count * len(self.rows.names) // 20_000]
        found = minimize(
            lambda x: -nested_gumbel_density(self.tree.at(iter(np.exp(x))), u).mean(),
            [-math.log1p(-min(max(self.evidence.tau(pairs), 0), 0.99)) for pairs in self.node_pairs],
            method="L-BFGS-B",
            bounds=[(0, most)] * count,
            options={"ftol": 1e-7, "maxfun": 300},
        )
        density = nested_gumbel_density(self.tree.at(iter(np.exp(found.x))), self.margins.uniforms)
        return self.margins.criteria(density, count)


def levy_model(found: LevyEstimate, replicates: int | None, run: Run) -> LevyModel:
    """With `replicates` for the tests of its Gumbel approximation, or None to leave that approximation out."""
    margins, rows, names, shares = found.margins, found.rows, found.rows.names, found.margins.noise_shares()
    distance, p_value = goodness.ks_against(rows.scores, found.sample)
    fit = _uncertainty(found, max(shares.values()) > MOST_NOISE, run.seed) | {
        **found.criteria,
        "rows": rows.count,
        "pairs": found.pairs,
        "serial_p_value": rows.serial_p_value,
        "ks_statistic": distance,
        "ks_p_value": p_value,
        "step": margins.step,
        "noise_share": shares,
    }
    fit["warnings"] = _doubts(found, fit)
    document = margins.document(fit, run) | {"dependence": nesting_table(found.tree, names)}
    model = validated(LevyModel, document, "The fitted model is unusable")
    if replicates is None or model.fit is None:
        return model
    spans = [float(f"{times * margins.step:.10g}") for times in SPANS]
    table = approximations(model, [pairs[0] for pairs in found.node_pairs[:4]], spans, replicates, run)
    return model.model_copy(update={"fit": model.fit.model_copy(update={"gumbel": table})})


def _uncertainty(found: LevyEstimate, noisy: bool, seed: int) -> dict[str, Any]:
    """Noise that the sensors share would pass for dependence, so a noisy estimate has no lower limit but zero."""
    keys, count = node_keys(found.tree, found.rows.names), len(found.node_pairs)
    ends = found.thetas(np.tile([-Z, -1, 1, Z], (count, 1)))
    intervals = {
        key: (0.0 if noisy else min(low, node.theta), math.inf if high >= THETAS[-1] - 1e-6 else max(high, node.theta))
        for key, node, (low, _, _, high) in zip(keys, found.tree.nodes(), ends.tolist(), strict=True)
    }
    correlation = found.covariance / np.outer(found.errors, found.errors)
    np.fill_diagonal(correlation, 1.0)
    half = np.random.default_rng([seed, 4]).multivariate_normal(np.zeros(count), correlation, DRAWS // 2, method="eigh")
    trees = [found.tree.at(iter(each)) for each in found.thetas(np.vstack([half, -half]).T).T]
    draws = np.transpose([[node.theta for node in tree.nodes()] for tree in trees]).tolist()
    errors = {key: (above - below) / 2 for key, (_, below, above, _) in zip(keys, ends.tolist(), strict=True)}
    return {
        "intervals": {DEPENDENCE: intervals},
        "standard_errors": {DEPENDENCE: {key: error for key, error in errors.items() if error and not noisy}},
        "draws": {DEPENDENCE: dict(zip(keys, draws, strict=True))},
    }


def _doubts(found: LevyEstimate, fit: dict[str, Any]) -> list[str]:
    rows, shares = found.rows, fit["noise_share"]
    noisiest = max(shares, key=shares.__getitem__)
    noisy = shares[noisiest] > MOST_NOISE
    doubts = [] if noisy else serial_cautions(rows, increments=True)
    if noisy:
        doubts.append(
            f"Measurement noise makes up {percent(shares[noisiest])} of the variance of the increments of "
            f"'{noisiest}', so theta is unreliable. It allows for noise that is independent between sensors, but any "
            "that they share passes for dependence, and theta could be as low as zero. Readings further apart would "
            "show more."
        )
    doubts += [
        ASSOCIATION
        if is_dependence_significant(found.pairs)
        else "These increments show no dependence, or are too few to show it."
    ]
    if any(node.theta >= THETAS[-1] - 1e-6 for node in found.tree.nodes()):
        doubts.append(
            f"A theta is at the end of its range, {THETAS[-1]:g}: the increments agree as much as wholly shared jumps "
            "would make them, or more."
        )
    closest = max(found.pairs, key=lambda pair: pair.tau)
    if closest.tau >= MAX_TAU:
        doubts.append(
            f"The fit is degenerate: the increments of '{closest.components[0]}' follow exactly from those of "
            f"'{closest.components[1]}', so theta and the likelihood have no finite value. Model one of them."
        )
    if fit["ks_p_value"] < 0.01 and not (rows.serial or noisy):
        doubts.append(
            f"Simulated increments do not look like the real ones (two-sample KS {p_text(fit['ks_p_value'])}). An "
            "ordinary copula of another shape may suit them better."
        )
    used, seen, dropped = (
        [",".join(rows.names[i] for i in members(node)) for node in nodes]
        for nodes in (found.tree.nodes(), list(found.seen.nodes())[1:], found.dissolved)
    )
    doubts += [
        f"The group {group} is no more dependent within than with the rest, which nesting needs. It is dissolved."
        for group in dropped
    ]
    other = f"The data show the groups {';'.join(seen)}, so a theta here is an average over unlike pairs."
    return doubts + [other] * bool(set(seen) - set(used))
