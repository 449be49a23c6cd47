"""The built-in families of models. This is the only place outside its own folders that a family is registered."""

from cbmfit.core.registry import Family, register

register(
    Family(
        name="process",
        models={
            "gamma": "cbmfit.models.process.model:GammaModel",
            "wiener": "cbmfit.models.process.model:WienerModel",
            "inverse-gaussian": "cbmfit.models.process.model:InverseGaussianModel",
        },
        estimators={
            "gamma": "cbmfit.estimators.process.estimator:ProcessEstimator",
            "wiener": "cbmfit.estimators.process.estimator:ProcessEstimator",
            "inverse-gaussian": "cbmfit.estimators.process.estimator:ProcessEstimator",
        },
        options="cbmfit.estimators.process.options:RECORDS",
        study="cbmfit.selection.process.study:ProcessStudy",
        forecasters={
            "gamma": "cbmfit.forecast.process.forecaster:ProcessForecaster",
            "wiener": "cbmfit.forecast.process.forecaster:WienerForecaster",
            "inverse-gaussian": "cbmfit.forecast.process.forecaster:ProcessForecaster",
        },
        sections="cbmfit.report.process.sections:ProcessSections",
    )
)

register(
    Family(
        name="rate_state",
        models={
            "rate-state": "cbmfit.models.rate_state.model:RateStateModel",
        },
        estimators={
            "rate-state": "cbmfit.estimators.rate_state.estimator:RateStateEstimator",
        },
        options="cbmfit.estimators.rate_state.options:RECORDS",
        study="cbmfit.selection.rate_state.study:RateStateStudy",
        forecasters={
            "rate-state": "cbmfit.forecast.rate_state.forecaster:RateStateForecaster",
        },
        sections="cbmfit.report.rate_state.sections:RateStateSections",
    )
)

register(
    Family(
        name="joint",
        models={
            "copula": "cbmfit.models.joint.copula:CopulaModel",
            "levy-gamma": "cbmfit.models.joint.levy:LevyModel",
        },
        estimators={
            "copula": "cbmfit.estimators.joint.estimator:CopulaEstimator",
            "levy-gamma": "cbmfit.estimators.joint.estimator:LevyEstimator",
        },
        options="cbmfit.estimators.joint.options:RECORDS",
        study="cbmfit.selection.joint.study:JointStudy",
        forecasters={
            "copula": "cbmfit.forecast.process.forecaster:ProcessForecaster",
            "levy-gamma": "cbmfit.forecast.process.forecaster:ProcessForecaster",
        },
        sections="cbmfit.report.joint.sections:JointSections",
    )
)

register(
    Family(
        name="path",
        models={
            "path": "cbmfit.models.path.model:PathModel",
        },
        estimators={
            "path": "cbmfit.estimators.path.estimator:PathEstimator",
        },
        options="cbmfit.estimators.path.options:RECORDS",
        study="cbmfit.selection.path.study:PathStudy",
        forecasters={
            "path": "cbmfit.forecast.path.forecaster:PathForecaster",
        },
        sections="cbmfit.report.path.sections:PathSections",
    )
)

register(
    Family(
        name="hazard",
        models={
            "states": "cbmfit.models.hazard.model:StatesModel",
            "hazard": "cbmfit.models.hazard.model:HazardModel",
            "level-hazard": "cbmfit.models.hazard.level_model:LevelHazardModel",
        },
        estimators={
            "states": "cbmfit.estimators.hazard.estimator:StatesEstimator",
            "hazard": "cbmfit.estimators.hazard.estimator:HazardEstimator",
            "level-hazard": "cbmfit.estimators.hazard.level_estimator:LevelHazardEstimator",
        },
        options="cbmfit.estimators.hazard.options:RECORDS",
        study="cbmfit.selection.hazard.study:HazardStudy",
        forecasters={
            "states": "cbmfit.forecast.hazard.forecaster:StatesForecaster",
            "hazard": "cbmfit.forecast.hazard.forecaster:HazardForecaster",
            "level-hazard": "cbmfit.forecast.hazard.level_forecaster:LevelHazardForecaster",
        },
        sections="cbmfit.report.hazard.sections:HazardSections",
    )
)

register(
    Family(
        name="repair",
        models={
            "kijima": "cbmfit.models.repair.model:KijimaModel",
            "failure-interaction": "cbmfit.models.repair.model:InteractionModel",
        },
        estimators={
            "kijima": "cbmfit.estimators.repair.estimator:KijimaEstimator",
            "failure-interaction": "cbmfit.estimators.repair.estimator:InteractionEstimator",
        },
        options="cbmfit.estimators.repair.options:RECORDS",
        study="cbmfit.selection.repair.study:RepairStudy",
        forecasters={
            "kijima": "cbmfit.forecast.repair.forecaster:KijimaForecaster",
            "failure-interaction": "cbmfit.forecast.repair.forecaster:InteractionForecaster",
        },
        sections="cbmfit.report.repair.sections:RepairSections",
    )
)
