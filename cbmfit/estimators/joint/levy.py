"""Fitting gamma processes that are joined by a nested Clayton Lévy copula (Li, chapters 4 and 5).

If jumps above some size come at the rates u and v in two components, shared jumps above both come at the rate
`(u**-theta + v**-theta) ** (-1 / theta)`. The margins are fitted by maximum likelihood. Each theta is fitted by the
method of simulated moments: it is the one that gives the observed mean Kendall's tau of the pairs that it joins.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.errors import InputError
from cbmfit.core.kendall import tau_quantiles
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.text import p_text, percent
from cbmfit.estimators.intervals import Z, antithetic_normals
from cbmfit.estimators.joint.goodness_of_fit import dependence_record
from cbmfit.estimators.joint.gumbel import GUMBEL, approximations
from cbmfit.estimators.joint.margins import Margins
from cbmfit.estimators.joint.nesting import ObservedTaus, dissolved, estimate_tree
from cbmfit.estimators.joint.pseudo_likelihood import estimate
from cbmfit.estimators.joint.taus import THETAS, TauCurves, mean_over, simulate_increments, tau_matrix
from cbmfit.estimators.joint.warnings import ASSOCIATION, is_dependence_significant, serial_warnings
from cbmfit.estimators.record import Uncertainty, covering, uncertainty_tables, validated_model
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.family import MAX_TAU
from cbmfit.models.joint.levy import LevyModel, nesting_table, node_keys
from cbmfit.models.joint.tree import Node, members, nested_gumbel_density

TASK = "Fitting the Lévy copula"
GUMBEL_SPANS = (1, 3, 10)
"""The spans, in steps, over which the Gumbel approximation is reported."""
MOST_NOISE = 0.2
"""The share of an increment's variance that may be noise before theta is unreliable."""


class LevyEstimate:
    """The estimated `tree` of thetas. `node_pairs`, `taus` and `errors` have an entry for each of its nodes.

    The tree has the `given` nesting, or else the `data_tree` that the data show, less any `dissolved` groups.
    """

    def __init__(self, margins: Margins, given: Node | None, run: Run) -> None:
        self.margins, self.rows, self.pairs = margins, margins.rows, margins.rows.pairs()
        if np.mean([pair.interval[1] for pair in self.pairs]) < 0:
            raise InputError(
                f"The increments move against each other (tau {np.mean([pair.tau for pair in self.pairs]):.2f}), and "
                "shared jumps can only make them move together. Fit a frank or gaussian copula."
            )
        progress(TASK, 0, 2)
        self.curves = TauCurves(margins, run)
        self.observed = observed = ObservedTaus(self.rows, self.curves)
        progress(TASK, 1, 2)
        self.data_tree = estimate_tree(observed)
        tree, self.dissolved = dissolved(given or self.data_tree), list[Node]()
        while weak := [group for node in tree.nodes() for group in node.groups if self._is_weaker(group, node)]:
            self.dissolved.append(weak[0])
            tree = dissolved(tree, weak[0])
        self.node_pairs = [node.pairs() for node in tree.nodes()]
        # The curves are rough. One large sample at the first estimate says how far they are off just there.
        first, size = tree.at(map(observed.theta, self.node_pairs)), 4 * self.curves.size
        self.sample = simulate_increments(margins, first, size, run.seed + 1, fine=True)
        precise, self.taus = tau_matrix(self.sample), []
        for pairs, node in zip(self.node_pairs, first.nodes(), strict=True):
            curve_error = self.curves.tau(pairs, node.theta) - float(mean_over(precise, pairs))
            self.taus.append(observed.tau(pairs) + (curve_error if node.theta > 0 else 0.0))
        influence = np.array([observed.influence(pairs) for pairs in self.node_pairs])
        self.covariance = self.rows.covariance(influence) * (1 + self.rows.count / size)
        self.errors = np.maximum(np.sqrt(np.diag(self.covariance)), 1 / self.rows.count)
        self.tree = tree.at(iter(self.thetas(np.zeros((len(self.node_pairs), 1)))[:, 0]))
        progress(TASK, 2, 2)

    def _is_weaker(self, group: Node, node: Node) -> bool:
        return self.observed.theta(group.pairs()) <= self.observed.theta(node.pairs())

    def thetas(self, scores: Floats) -> Floats:
        """Return a row of thetas for each node, at a row of normal scores of its tau."""
        nodes = zip(self.node_pairs, self.taus, self.errors, scores, strict=True)
        return np.array([self.curves.theta(pairs, tau_quantiles(tau, error, z)) for pairs, tau, error, z in nodes])

    @cached_property
    def criteria(self) -> dict[str, Any]:
        """The approximate information criteria: those of the margins with the best Gumbel copula of this nesting."""
        scores, count = self.rows.scores, len(self.node_pairs)
        if count == 1:
            return estimate(GUMBEL, scores).with_margins(self.margins)
        u = scores.values[:, :: 1 + self.rows.count * len(self.rows.names) // 20_000]

        def log_density(log_thetas: Floats, uniforms: Floats) -> Floats:
            return nested_gumbel_density(self.tree.at(iter(np.exp(log_thetas))), uniforms)

        start = [-math.log1p(-min(max(self.observed.tau(pairs), 0), 0.99)) for pairs in self.node_pairs]
        bounds, options = [(0, GUMBEL.coordinate_limits(2)[1])] * count, {"ftol": 1e-7, "maxfun": 300}
        best = minimize(lambda x: -log_density(x, u).mean(), start, method="L-BFGS-B", bounds=bounds, options=options)
        return self.margins.criteria(log_density(best.x, self.margins.uniforms), count)


def levy_model(fit: LevyEstimate, replicates: int | None, run: Run) -> LevyModel:
    """Return the model. `replicates` is for the tests of its Gumbel approximation, which None leaves out."""
    margins, shares = fit.margins, fit.margins.noise_shares()
    record = fit.criteria | dependence_record(fit.rows, fit.pairs, fit.sample)
    record |= uncertainty_tables({DEPENDENCE: _uncertainty(fit, max(shares.values()) > MOST_NOISE, run.seed)})
    record |= {"step": margins.step, "noise_share": shares, "warnings": _warnings(fit, shares, record["ks_p_value"])}
    document = margins.document(record, run) | {"dependence": nesting_table(fit.tree, fit.rows.names)}
    model = with_learnt_failures(validated_model(LevyModel, document), margins.readings)
    if replicates is None or model.fit is None:
        return model
    spans = [float(f"{times * margins.step:.10g}") for times in GUMBEL_SPANS]
    table = approximations(model, [pairs[0] for pairs in fit.node_pairs[:4]], spans, replicates, run)
    return model.model_copy(update={"fit": model.fit.model_copy(update={"gumbel": table})})


def _uncertainty(fit: LevyEstimate, noisy: bool, seed: int) -> Uncertainty:
    """Return the uncertainty of the thetas, carried over from that of the taus.

    Noise that the sensors share would pass for dependence, so the interval of a `noisy` estimate starts at zero.
    """
    correlation, uncertainty = fit.covariance / np.outer(fit.errors, fit.errors), Uncertainty()
    np.fill_diagonal(correlation, 1.0)
    drawn = fit.thetas(antithetic_normals(np.random.default_rng([seed, 4]), correlation).T)
    trees = [list(fit.tree.at(iter(thetas)).nodes()) for thetas in drawn.T]
    quantiles = fit.thetas(np.tile([-Z, -1, 1, Z], (len(correlation), 1))).tolist()
    for k, (key, node) in enumerate(zip(node_keys(fit.tree, fit.rows.names), fit.tree.nodes(), strict=True)):
        low, below, above, high = quantiles[k]
        uncertainty.intervals[key] = covering(node.theta, 0.0 if noisy else low, math.inf if _at_limit(high) else high)
        uncertainty.draws[key] = [nodes[k].theta for nodes in trees]
        if above != below and not noisy:
            uncertainty.standard_errors[key] = (above - below) / 2
    return uncertainty


def _at_limit(theta: float) -> bool:
    return bool(theta >= THETAS[-1] - 1e-6)


def _warnings(fit: LevyEstimate, noise_shares: dict[str, float], ks_p_value: float) -> Iterator[str]:
    """Yield warnings of noise, of a dependence that is absent or perfect, of a poor fit, and about the nesting."""
    rows, noisiest = fit.rows, max(noise_shares, key=noise_shares.__getitem__)
    if noisy := noise_shares[noisiest] > MOST_NOISE:
        yield (
            f"Measurement noise makes up {percent(noise_shares[noisiest])} of the variance of the increments of "
            f"'{noisiest}', so theta is unreliable. It allows for noise that is independent between sensors, but any "
            "that they share passes for dependence, and theta could be as low as zero. Readings further apart would "
            "show more."
        )
    else:
        yield from serial_warnings(rows, increments=True)
    absent = "These increments show no dependence, or are too few to show it."
    yield ASSOCIATION if is_dependence_significant(fit.pairs) else absent
    if any(_at_limit(node.theta) for node in fit.tree.nodes()):
        yield (
            f"A theta is at the end of its range, {THETAS[-1]:g}: the increments agree as much as wholly shared jumps "
            "would make them, or more."
        )
    if (closest := max(fit.pairs, key=lambda pair: pair.tau)).tau >= MAX_TAU:
        yield (
            f"The fit is degenerate: the increments of '{closest.components[0]}' follow exactly from those of "
            f"'{closest.components[1]}', so theta and the likelihood have no finite value. Model one of them."
        )
    if ks_p_value < 0.01 and not (rows.serial or noisy):
        yield (
            f"Simulated increments do not look like the real ones (two-sample KS {p_text(ks_p_value)}). An ordinary "
            "copula of another shape may suit them better."
        )

    def label(node: Node) -> str:
        return ",".join(rows.names[i] for i in members(node))

    for group in map(label, fit.dissolved):
        yield f"The group {group} is no more dependent within than with the rest, which nesting needs. It is dissolved."
    _, *in_data = map(label, fit.data_tree.nodes())
    if set(in_data) - set(map(label, fit.tree.nodes())):
        yield f"The data show the groups {';'.join(in_data)}, so a theta here is an average over unlike pairs."
