"""Every public function documents its parameters, has an example that runs, and helps with a mistyped keyword."""

import inspect
import re

import pytest
import typer
from helpers import run_example

import cbmfit
from cbmfit.cli.main import app

NAMED = {name: getattr(cbmfit, name) for name in cbmfit.__all__}
FUNCTIONS = {name: item for name, item in NAMED.items() if inspect.isfunction(item)}
CONSTRUCTED = {name: NAMED[name] for name in ("FailureAwareCost", "ParticleFilter")}
"""The classes that users make themselves. The others are results and errors."""
DOCUMENTED_PARTS = {"Model": ("save", "summary", "to_dict"), "Plan": (), "Readings": ()}
"""Of these classes, docs/commands.md makes only these methods public."""
METHODS = {
    f"{name}.{key}": method
    for name, item in NAMED.items()
    if inspect.isclass(item)
    for key, method in inspect.getmembers(item, inspect.isfunction)
    if method.__module__.startswith("cbmfit") and not key.startswith("_") and key in DOCUMENTED_PARTS.get(name, [key])
}
CALLABLES = FUNCTIONS | CONSTRUCTED | METHODS


def parameters(item):
    return [name for name in inspect.signature(item).parameters if name != "self"]


def section(item, title):
    """Return the text under a title of a NumPy docstring."""
    match = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[\w ]+\n-{{4,}}$|\Z)", inspect.cleandoc(item.__doc__ or ""))
    return match[1] if match else ""


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_explained(name):
    item = CALLABLES[name]
    text = section(item, "Parameters") + section(item, "Other Parameters")
    explained = re.findall(r"(?m)^(\w+)(?: : .*)?\n    \S", text)
    assert item.__doc__ and sorted(explained) == sorted(parameters(item))
    assert name not in FUNCTIONS or section(item, "Returns")


@pytest.mark.parametrize("name", FUNCTIONS | CONSTRUCTED)
def test_the_example_calls_it(name):
    assert f"cbmfit.{name}(" in section(NAMED[name], "Examples")


@pytest.mark.parametrize(
    "name", [name for name, item in (NAMED | METHODS).items() if ">>>" in (item.__doc__ or "") and name != "demo"]
)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    """That of `demo` takes long, and test_examples.py runs it among the slow tests."""
    monkeypatch.chdir(tmp_path)
    run_example((NAMED | METHODS)[name])


@pytest.mark.parametrize("name", [name for name, item in CALLABLES.items() if parameters(item)])
def test_a_mistyped_keyword_suggests_the_nearest(name):
    meant = max(parameters(CALLABLES[name]), key=len)
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected .* '{meant}x'. Did you mean '{meant}'"):
        CALLABLES[name](**{f"{meant}x": 1})


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_a_command_has_a_flag_for_each_keyword_of_its_function(name):
    flags = {parameter.name for parameter in typer.main.get_command(app).commands[name].params}
    keywords = set(inspect.signature(getattr(cbmfit, name.replace("-", "_"))).parameters)
    assert flags - {"json", "output", "levels"} == keywords
