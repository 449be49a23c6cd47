"""What docs/architecture.md says of the package's shape. `make lint` checks the order of the layers."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cbmfit
from cbmfit.core.registry import FAMILIES, resolve
from cbmfit.estimators.base import Estimator
from cbmfit.forecast.base import Forecaster
from cbmfit.models.base import Model
from cbmfit.report.base import Sections
from cbmfit.report.registry import RENDERERS
from cbmfit.selection.base import Study

PACKAGE = Path(cbmfit.__file__).parent


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module, by its dotted name."""
    trees = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        trees[name] = ast.parse(path.read_text(encoding="utf-8"))
    return trees


def imports(tree, modules):
    """Yield every module that is imported, also within a function or only for a type checker."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def test_no_imports_form_a_circle(modules):
    graph = {name: set(imports(tree, modules)) & set(modules) for name, tree in modules.items()}
    order = list(TopologicalSorter(graph).static_order())  # A circle raises CycleError, which lists its modules.
    assert order.index("cbmfit.models.base") < order.index("cbmfit.report.base") < order.index("cbmfit.api.analyze")


def test_every_module_says_what_it_is_for(modules):
    assert [name for name, tree in modules.items() if not ast.get_docstring(tree)] == []


def test_only_functions_for_one_family_test_the_class_of_a_model(modules):
    models = [resolve(model) for family in FAMILIES.values() for model in family.models.values()]
    classes = {base.__name__ for model in models for base in model.__mro__ if issubclass(base, Model)} - {"Model"}
    tests = [
        name
        for name, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if any(isinstance(part, ast.Name) and part.id in classes for part in ast.walk(node.args[1]))
    ]
    assert sorted(tests) == ["cbmfit.api.filter_levels", "cbmfit.api.gumbel_approximation"]


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_family_registers_a_class_for_each_protocol(family):
    assert set(family.models) == set(family.estimators) == set(family.forecasters)
    for kind, model in family.models.items():
        assert issubclass(resolve(model), Model) and resolve(model).model_fields["kind"].default == kind
        assert issubclass(resolve(family.estimators[kind]), Estimator)
        assert issubclass(resolve(family.forecasters[kind]), Forecaster)
    assert issubclass(resolve(family.study), Study) and issubclass(resolve(family.sections), Sections)


@pytest.mark.parametrize("result", RENDERERS)
def test_a_result_is_registered_under_the_module_that_defines_it(result):
    found = resolve(f"cbmfit.{result}")
    assert f"{found.__module__}:{found.__qualname__}" == f"cbmfit.{result}"
    assert all(callable(resolve(f"cbmfit.report.{renderer}")) for renderer in RENDERERS[result].values())
