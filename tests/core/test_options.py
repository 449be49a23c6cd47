"""Option records, and what follows from them: keywords, documentation and flags."""

import inspect
import warnings
from typing import Annotated, Required, TypedDict, Unpack

import numpy as np
import pytest
import typer
from helpers import simulated
from typer.testing import CliRunner

import cbmfit
from cbmfit.api.options import FitOptions, fit_options
from cbmfit.cli.flags import with_flags
from cbmfit.cli.main import make_app
from cbmfit.core.checks import parse_numbers, positive
from cbmfit.core.options import Option, RunOptions, checked, declared, defaults, given, public
from cbmfit.core.registry import FAMILIES, Family
from cbmfit.estimators.base import Estimate, Estimator, estimator_for
from cbmfit.estimators.options import fitted_kinds, option_records

WEAR = simulated("gamma", {"shape": 2, "scale": 0.5}, units=6, readings=10)


class Grinding(RunOptions, total=False):
    depth: Required[Annotated[float, Option("How deep to grind.", "MM", check=positive)]]
    wheel: Annotated[str, Option("The wheel, for a --max-speed.", default="fine", choices=("fine", "coarse"))]
    wet: Annotated[bool, Option("Use a coolant.", default=True)]
    max_speed: Annotated[list[float] | None, Option("For each pass.", "A,B", parse=parse_numbers)]


@public
def grind(part, **keywords: Unpack[Grinding]):
    """Grind a part.

    Parameters
    ----------
    part
        Its name.

    Returns
    -------
    dict
    """
    return checked(Grinding, keywords)


def test_a_record_fills_in_defaults_and_checks_what_is_given():
    expected = {"seed": 0, "jobs": None, "depth": 2.0, "wheel": "coarse", "wet": False, "max_speed": None}
    assert grind("shaft", depth=2, wheel=" COARSE", wet=np.False_) == expected
    assert given(RunOptions, {"depth": 2, "jobs": 1}) == {"jobs": 1}
    for keywords, message in (
        ({"depth": None}, "--depth must be a positive number"),
        ({"wheel": "corse"}, "--wheel cannot be 'corse'. Did you mean 'coarse'"),
        ({"wheel": None}, "--wheel cannot be None"),
        ({"wet": "no"}, "wet must be True or False"),
    ):
        with pytest.raises(cbmfit.InputError, match=message):
            grind("shaft", **{"depth": 1} | keywords)
    with pytest.raises(TypeError, match=r"grind\(\) missing a required keyword argument: 'depth'"):
        grind("shaft")


def test_the_signature_and_the_docstring_follow_from_the_record():
    parameters = inspect.signature(grind).parameters
    assert list(parameters) == ["part", "depth", "wheel", "wet", "max_speed", "seed", "jobs"]
    assert parameters["wheel"].default == "fine" and parameters["depth"].default is inspect.Parameter.empty
    assert "wheel : {'fine', 'coarse'}\n    The wheel, for a `max_speed`. Default: 'fine'.\n" in grind.__doc__
    places = [grind.__doc__.index(text) for text in ("Its name", "How deep", "Other Parameters", "seed\n", "Returns")]
    assert places == sorted(places)


def test_a_record_can_change_an_inherited_default_for_itself_alone():
    @defaults(wheel="coarse")
    class Roughing(Grinding, total=False):
        pass

    assert [declared(record)["wheel"].default for record in (Roughing, Grinding)] == ["coarse", "fine"]


def test_a_command_receives_only_the_flags_that_were_set():
    def command(part: str, **keywords):
        return repr(keywords)

    program = typer.Typer()
    program.command()(with_flags(command, declared(Grinding)))
    shown = CliRunner().invoke(program, "shaft --depth 2 --no-wet --max-speed 1,2")
    assert shown.stdout == repr({"depth": 2.0, "wet": False, "max_speed": [1.0, 2.0]})
    for line in ("shaft", "shaft --depth deep", "shaft --depth 1 --max-speed fast"):
        assert CliRunner().invoke(program, line).exit_code == 2


def test_the_light_records_are_those_of_the_estimators_and_of_type_checkers():
    estimators = [estimator_for(kind) for kind in fitted_kinds()]
    estimators += [estimator.form_for({"increments": False, "event": "failed"}) for estimator in estimators]
    assert {estimator.form: estimator.Options for estimator in estimators} == option_records()
    assert set(declared(FitOptions)) == set(fit_options())


def test_the_help_of_fit_names_the_kinds_that_an_option_is_for():
    text = " ".join(cbmfit.fit.__doc__.split())
    assert "Add a Cox fit as a check. Default: if that is quick. For: hazard, level-hazard." in text
    assert (
        "The model's time step. Default: that of the readings. For: rate-state, states, hazard, level-hazard." in text
    )


def test_an_option_of_another_kind_is_refused_unless_it_is_at_its_default():
    assert cbmfit.fit("gamma", WEAR, monotone=False, dependence=True, particles=None).kind == "gamma"
    with pytest.raises(cbmfit.InputError, match=r"--count does not apply to a gamma fit\. It is for: hazard with"):
        cbmfit.fit("gamma", WEAR, count="n")


def test_a_warning_is_issued_once_and_points_at_the_caller():
    spiked = WEAR.assign(wear=WEAR.wear.mask(WEAR.index == 15, -9999))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = cbmfit.fit("gamma", spiked)
    assert model.fit.warnings and [str(warning.message) for warning in caught] == list(model.fit.warnings)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_family_from_outside_brings_its_own_options(monkeypatch, tmp_path):
    class Guess(TypedDict, total=False):
        rate_guess: Annotated[float, Option("The shape per unit of time.", "X", default=1.0, check=positive)]
        log: Annotated[bool | None, Option("Of the logs.", default=True)]

    class Guesser(Estimator):
        Options = Guess

        def fit(self, data, options, run):
            part = {"shape": options["rate_guess"], "scale": 1, "log": options["log"], "start": 1}
            document = {"format": "cbmfit-model", "version": 1, "kind": "gamma"}
            return Estimate(cbmfit.load_model(document | {"components": dict.fromkeys(data.components, part)}))

    family = Family(**vars(FAMILIES["process"]) | {"estimators": {"guess": Guesser}, "options": None})
    monkeypatch.setitem(FAMILIES, "guess", Family(**vars(family) | {"name": "guess", "models": {"guess": object}}))
    assert cbmfit.fit("guess", WEAR).components["wear"].log
    part = cbmfit.fit("guess", WEAR, rate_guess=3, log=False).components["wear"]
    assert (part.shape, part.log) == (3, False)
    with pytest.raises(cbmfit.InputError, match=r"--rate-guess does not apply to a gamma fit\. It is for: guess"):
        cbmfit.fit("gamma", WEAR, rate_guess=3)
    with pytest.raises(TypeError, match="Did you mean 'rate_guess'"):
        cbmfit.fit("guess", WEAR, rateguess=3)
    WEAR.to_csv(path := tmp_path / "wear.csv", index=False)
    shown = CliRunner().invoke(make_app(), ["fit", "guess", str(path), "--rate-guess", "4", "--json"])
    assert '"shape": 4.0' in shown.stdout


def test_a_record_may_have_postponed_annotations():
    class Postponed(TypedDict, total=False):
        passes: "Annotated[int, Option('How many.', 'N', default=2)]"

    assert checked(Postponed, {}) == {"passes": 2}
