"""Fit a simulated fleet, check the forecasts on it, and ask what to do with four pumps that still run."""

import cbmfit

pump = {"drift": 0.02, "diffusion": 0.02, "power": 2, "rate_sd": 0.4, "noise_sd": 0.2}
truth = {"format": "cbmfit-model", "version": 1, "kind": "wiener", "components": {"wear": pump}}
history = cbmfit.simulate(truth, units=12, until=60, step=1, failure_level=10)
form = {"trend": "power", "unit_variation": True}

print(cbmfit.backtest(history, failure_level=10, kind="wiener", folds=3, **form))

running = cbmfit.simulate(truth, units=4, until=17, step=1, seed=1)
policy = {"kind": "threshold", "interval": 2, "preventive": 7}
print(cbmfit.predict(cbmfit.fit("wiener", history, **form), running, failure_level=10, policy=policy))
