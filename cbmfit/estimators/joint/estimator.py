"""The estimators of copulas and Lévy copulas: first the margins, and then the dependence between them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from cbmfit.core.checks import choice, yes_or_no
from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.joint.copula import CopulaRanking, copula_model
from cbmfit.estimators.joint.levy import LevyEstimate, levy_model
from cbmfit.estimators.joint.margins import Margins, best_simple_margin, shared_increments
from cbmfit.estimators.joint.nesting import parse_groups
from cbmfit.estimators.joint.options import PAIRS, REPLICATES, CopulaOptions, LevyOptions, PairOptions
from cbmfit.estimators.joint.pseudo_likelihood import METHODS
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.options import has_normal_noise
from cbmfit.estimators.process.fit import fit_components, make_fitters
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data
from cbmfit.io.rows import read_rows
from cbmfit.models.base import MAX_COMPONENTS
from cbmfit.models.joint.copula import FAMILIES, CopulaModel
from cbmfit.models.joint.levy import LevyModel
from cbmfit.models.process.model import Variant

NO_BOOTSTRAP = MappingProxyType({"replicates": 0})


@dataclass(frozen=True, eq=False)
class JointEstimate(Estimate):
    rows: JointObservations
    sample: Callable[[], Floats]
    """Draws from the fitted copula, to plot beside the rows."""
    name: str
    """Of that copula."""


class CopulaEstimator(Estimator):
    """Fits a copula to the increments of readings."""

    Options = CopulaOptions
    without_tests = NO_BOOTSTRAP

    def form_for(self, keywords: Mapping[str, Any]) -> Estimator:
        return self if yes_or_no(keywords.get("increments", True), "increments") else PairEstimator(self.kind, PAIRS)

    def fit(self, data: Readings, options: CopulaOptions, run: Run) -> JointEstimate:
        shared = shared_increments(data)
        fits = {name: best_simple_margin(fitter, bool(options["log"])) for name, fitter in make_fitters(data).items()}
        margins = Margins(data, fits, shared)
        return _fit_copula(margins.rows, margins, options, run)

    def options_of(self, model: CopulaModel) -> dict[str, Any]:
        return {"log": all(part.wear_scale().log for part in model.components.values())}


class Pairs(NamedTuple):
    rows: JointObservations
    notes: Sequence[str]
    warnings: Sequence[str]


class PairEstimator(Estimator):
    """Fits a copula without margins to rows as they stand."""

    Options = PairOptions

    def read(self, data: Data | Readings, reading: ReadOptions, options: PairOptions) -> Pairs:
        names, values, messages = read_rows(data, dict(reading))
        if len(names) > MAX_COMPONENTS:
            raise InputError(f"A copula joins at most {MAX_COMPONENTS} columns. Choose fewer with --columns.")
        return Pairs(JointObservations(names, values), messages.notes, messages.warnings)

    def fit(self, data: Pairs, options: PairOptions, run: Run) -> JointEstimate:
        return _fit_copula(data.rows, None, options, run, data.warnings)


def _fit_copula(
    rows: JointObservations, margins: Margins | None, options: PairOptions, run: Run, warnings: Sequence[str] = ()
) -> JointEstimate:
    family = None if options["family"] is None else choice("--family", options["family"], FAMILIES)
    ranking = CopulaRanking(rows, family, choice("--method", options["method"] or "mle", METHODS))
    model = copula_model(ranking, margins, options["replicates"], run, warnings)
    return JointEstimate(model, rows, lambda: ranking.fitted[0].sample(rows), model.family)


class LevyEstimator(Estimator):
    """Fits gamma processes that a Lévy copula joins."""

    Options = LevyOptions
    without_tests = NO_BOOTSTRAP

    def fit(self, data: Readings, options: LevyOptions, run: Run) -> JointEstimate:
        choice("--method of a levy-gamma fit", options["method"] or "tau", ("tau",))
        noise, shared = has_normal_noise(options["noise"], self.kind), shared_increments(data)
        tree = None if options["groups"] is None else parse_groups(options["groups"], tuple(data.components))
        variant = Variant(log=bool(options["log"]), noise=bool(noise))
        margins = Margins(data, fit_components("gamma", data, variant, noise is None, run.jobs), shared)
        dependence = LevyEstimate(margins, tree, run)
        model = levy_model(dependence, REPLICATES if options["replicates"] is None else options["replicates"], run)
        return JointEstimate(model, margins.rows, lambda: dependence.sample, "Lévy")

    def options_of(self, model: LevyModel) -> dict[str, Any]:
        parts = model.components.values()
        return {"noise": any(part.noise_sd for part in parts), "log": all(part.wear_scale().log for part in parts)}
