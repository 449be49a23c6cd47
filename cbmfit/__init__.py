"""Condition-based maintenance: from readings to a ranked degradation model and a maintenance policy.

The names in `__all__` are the public interface. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cbmfit import families as _families  # noqa: F401 (importing it registers them)
from cbmfit.core.errors import CbmfitWarning, InputError
from cbmfit.core.version import __version__ as __version__
from cbmfit.report import registry as _renderers  # noqa: F401 (importing it registers them)

if TYPE_CHECKING:
    from cbmfit.api.analyze import Analysis, analyze, demo
    from cbmfit.api.backtest import backtest
    from cbmfit.api.compare import compare
    from cbmfit.api.evaluate import evaluate
    from cbmfit.api.features import features
    from cbmfit.api.filter_levels import Filtered, ParticleFilter, filter_levels
    from cbmfit.api.fit import fit
    from cbmfit.api.fleet.result import Fleet
    from cbmfit.api.gumbel_approximation import gumbel_approximation
    from cbmfit.api.optimize import optimize
    from cbmfit.api.predict import predict
    from cbmfit.api.read_readings import read_readings
    from cbmfit.api.sensitivity import sensitivity
    from cbmfit.api.simulate import simulate
    from cbmfit.core.readings import Readings
    from cbmfit.estimators.hazard.failure_cost import FailureAwareCost
    from cbmfit.forecast.backtest import Backtest
    from cbmfit.forecast.result import Forecast
    from cbmfit.indicators.result import Features
    from cbmfit.models.base import Model
    from cbmfit.models.files import load_model
    from cbmfit.policy.plan import Plan, read_plan
    from cbmfit.policy.result import PolicyResult
    from cbmfit.policy.sensitivity import Sensitivity
    from cbmfit.selection.comparison import Comparison

__all__ = [
    "Analysis",
    "Backtest",
    "CbmfitWarning",
    "Comparison",
    "FailureAwareCost",
    "Features",
    "Filtered",
    "Fleet",
    "Forecast",
    "InputError",
    "Model",
    "ParticleFilter",
    "Plan",
    "PolicyResult",
    "Readings",
    "Sensitivity",
    "analyze",
    "backtest",
    "compare",
    "demo",
    "evaluate",
    "features",
    "filter_levels",
    "fit",
    "gumbel_approximation",
    "load_model",
    "optimize",
    "predict",
    "read_plan",
    "read_readings",
    "sensitivity",
    "simulate",
]

_HOMES = {
    "api.analyze": ("Analysis", "analyze", "demo"),
    "api.backtest": ("backtest",),
    "api.compare": ("compare",),
    "api.evaluate": ("evaluate",),
    "api.features": ("features",),
    "api.filter_levels": ("Filtered", "ParticleFilter", "filter_levels"),
    "api.fit": ("fit",),
    "api.fleet.result": ("Fleet",),
    "api.gumbel_approximation": ("gumbel_approximation",),
    "api.optimize": ("optimize",),
    "api.predict": ("predict",),
    "api.read_readings": ("read_readings",),
    "api.sensitivity": ("sensitivity",),
    "api.simulate": ("simulate",),
    "core.readings": ("Readings",),
    "estimators.hazard.failure_cost": ("FailureAwareCost",),
    "forecast.backtest": ("Backtest",),
    "forecast.result": ("Forecast",),
    "indicators.result": ("Features",),
    "models.base": ("Model",),
    "models.files": ("load_model",),
    "policy.plan": ("Plan", "read_plan"),
    "policy.result": ("PolicyResult",),
    "policy.sensitivity": ("Sensitivity",),
    "selection.comparison": ("Comparison",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cbmfit.{module}"), name)
    raise AttributeError(f"module 'cbmfit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
