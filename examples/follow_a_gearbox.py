"""Follow a running gearbox with the particle filter, one reading at a time. The readings are simulated."""

import cbmfit

gear = {"shape": 0.2, "scale": 0.04, "coupling": 0.1, "exponent": 4, "noise_sd": 0.02}
model = {"format": "cbmfit-model", "version": 1, "kind": "rate-state", "step": 1, "components": {"a": gear, "b": gear}}

tracker = cbmfit.ParticleFilter(model)
for row in cbmfit.simulate(model, units=1, until=200, step=4, failure_level=0.8).itertuples():
    levels = tracker.update(row.time, {"a": row.a, "b": row.b})
    print(f"time {row.time:3.0f}: a reads {row.a:6.3f}, and is at {levels['a']:6.3f} +- {tracker.level_sd['a']:.3f}")
