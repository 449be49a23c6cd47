"""Replacement of a repairable system at an age, at a count of failures, or when it has failed, whichever is first.

These are the policies T, N and (N, T) of Zhang, Fouladirad and Barros.
"""

from dataclasses import replace

from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.rules.rule import Records, Rule


@compiled_inline
def age_or_count(values: Records, state: Records, now: float) -> None:
    """Count a failure, or replace. The first call starts the clock, and any other before `wake_at` is a failure."""
    policy, system = values[0], state[0]
    system.failures += 1.0
    count_reached = system.failures >= policy.count
    spare_arrives = min(system.wake_at, now + policy.lead_time)  # The spare for the age limit was ordered ahead.
    if system.failed:
        system.wake_at = spare_arrives
    if now >= system.wake_at or (count_reached and not policy.in_full):
        system.replace = system.wake_at > 0.0  # The first call only sets the time to wake.
        system.failures, system.wake_at = 0.0, now + policy.age
    elif count_reached:
        system.wake_at = spare_arrives


AGE_COUNT = Rule(
    age_or_count,
    {"age": "positive", "count": "count"},
    models=("repairs",),
    # `in_full` says that the failure which reaches the count does its harm, and is paid for, before the replacement.
    context={"age": float, "count": float, "in_full": bool, "lead_time": float},
    memory={"failures": float},
    reacts=True,
    counts_repairs=True,
    wakes=True,
)
COUNT = replace(AGE_COUNT, values={"count": "count"})
