"""The function that renders each result. They are named here, and imported only when a result is shown."""

from cbmfit.core.display import Form, register_renderer

RENDERERS: dict[str, dict[Form, str]] = {
    "models.base:Model": {"view": "display:model_view"},
    "selection.comparison:Comparison": {"view": "display:comparison_view", "page": "page:report_page"},
    "policy.result:PolicyResult": {"view": "policy.tables:policy_view"},
    "policy.sensitivity:Sensitivity": {
        "view": "policy.sensitivity:SensitivityView",
        "plot": "policy.sensitivity:save_sensitivity_plot",
    },
    "forecast.result:Forecast": {"view": "forecast.tables:forecast_view", "page": "forecast.page:forecast_page"},
    "forecast.backtest:Backtest": {
        "view": "forecast.tables:backtest_view",
        "page": "forecast.page:backtest_page",
        "plot": "forecast.plots:save_backtest_plot",
    },
    "api.fleet.result:Fleet": {"view": "fleet:fleet_view", "page": "fleet:fleet_page"},
    "indicators.result:Features": {"view": "features:features_view"},
}

for result, renderers in RENDERERS.items():
    for form, renderer in renderers.items():
        register_renderer(f"cbmfit.{result}", form, f"cbmfit.report.{renderer}")
