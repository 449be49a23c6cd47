"""Condition-based maintenance: from readings to a ranked degradation model and a maintenance policy.

The names in `__all__` are the public interface. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cbmfit.errors import CbmfitWarning, InputError

if TYPE_CHECKING:
    from cbmfit.analysis import Analysis, analyze, demo
    from cbmfit.api import compare, evaluate, optimize, read_readings, sensitivity
    from cbmfit.approximation import gumbel_approximation
    from cbmfit.backtesting import Backtest, backtest
    from cbmfit.estimators.failure_cost import FailureAwareCost
    from cbmfit.extraction import Features, features
    from cbmfit.fitting import fit
    from cbmfit.fleet.result import Fleet
    from cbmfit.forecast.result import Forecast
    from cbmfit.forecasting import predict
    from cbmfit.io.documents import load_model, read_plan
    from cbmfit.models.base import Model
    from cbmfit.policy.plan import Plan
    from cbmfit.policy.result import PolicyResult
    from cbmfit.policy.sensitivity import Sensitivity
    from cbmfit.readings import Readings
    from cbmfit.selection.comparison import Comparison
    from cbmfit.simulation import simulate
    from cbmfit.tracking import Filtered, ParticleFilter, filter_levels

__version__ = "0.1.0"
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
    "analysis": ("Analysis", "analyze", "demo"),
    "api": ("compare", "evaluate", "optimize", "read_readings", "sensitivity"),
    "approximation": ("gumbel_approximation",),
    "backtesting": ("Backtest", "backtest"),
    "estimators.failure_cost": ("FailureAwareCost",),
    "extraction": ("Features", "features"),
    "fitting": ("fit",),
    "fleet.result": ("Fleet",),
    "forecast.result": ("Forecast",),
    "forecasting": ("predict",),
    "io.documents": ("load_model", "read_plan"),
    "models.base": ("Model",),
    "policy.plan": ("Plan",),
    "policy.result": ("PolicyResult",),
    "policy.sensitivity": ("Sensitivity",),
    "readings": ("Readings",),
    "selection.comparison": ("Comparison",),
    "simulation": ("simulate",),
    "tracking": ("Filtered", "ParticleFilter", "filter_levels"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cbmfit.{module}"), name)
    raise AttributeError(f"module 'cbmfit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
