"""The maintenance rules. A new one is a short compiled function, a sentence, and an entry in `RULES`.

The engine calls `decide(values, desk, now)` whenever a component's `interval` comes round, and also at each failure
if the rule `reacts`. `values` has a row for each decision value and `desk` those of `desk.py`; both have a
column for each component. Levels are wear, so they rise even when the user's readings fall.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from cbmfit.core.readings import Floats
from cbmfit.models.base import Mechanism, Model
from cbmfit.policy.rules import hazard as risk
from cbmfit.policy.rules import inference, repair, subsystems
from cbmfit.policy.rules import state as desk
from cbmfit.policy.rules import threshold as simple

Decide = Callable[[Floats, Floats, float], None]
Values = Mapping[str, Literal["time", "level", "state", "positive", "chance", "count"]]


@dataclass(frozen=True)
class Rule:
    decide: Decide
    values: Values
    """The decision values in the order of their rows, and what each measures."""
    sentence: str
    """The instruction for one component, with `{name}`, `{beyond}`, its `{group}` and each decision value."""
    shared: tuple[str, ...] = ("interval",)
    """The values that a search keeps the same for all components."""
    models: tuple[Mechanism, ...] = ("wear",)
    """The models that it applies to."""
    failures: Literal["replaced", "repaired", "by costs"] = "replaced"
    """What becomes of a component that fails, which decides the costs that apply. The last leaves it to the plan."""
    own_ages: bool = False
    """Whether a rule for a hazard model replaces each component alone, and not all together."""
    reacts: bool = False
    counts: bool = False
    """Whether it is also called at each failure that the model would repair."""
    wakes: bool = False
    memory: int = 0
    """Its rows on the desk. A briefed rule also gets two for each component."""
    options: tuple[str, ...] = ()
    """Its further keys in a policy table."""
    banded: bool = False
    """Whether it acts only on where the present readings lie among its levels, as the grid recursion needs."""
    at_most: tuple[str, str] | None = None
    """A decision value, and another beyond which it makes no difference."""
    ending: tuple[str, ...] = ()
    """What is said once, after the sentences, with `{lead}`, `{watch}` and each chance."""
    several: bool = False
    """Whether it would be another rule for a single component."""
    briefed: bool = False
    """Whether its `values` are followed by the rows that `desk.py` names."""
    by_subsystem: bool = False
    watched_only: bool = False
    """Whether it never inspects the components that `watch` leaves out."""
    joins: bool = False
    """Whether it consults the copulas of the components' wear."""
    one_interval: bool = False
    may_skip: bool = False
    """Whether an interval may be infinite."""
    shortest: float = 1 / 2000
    """The shortest interval worth searching, in mean lives."""
    effort: int = 1
    """What a decision costs to simulate, against a simple rule's."""

    def __post_init__(self) -> None:
        if "interval" in list(self.values)[1:]:
            raise ValueError("The engine takes a rule's interval from its first row.")
        if self.briefed and len(self.values) > desk.GROUP:
            raise ValueError(f"A briefed rule has room for {desk.GROUP} decision values.")


def _risk_rule(value: str, *options: str, models: tuple[Mechanism, ...] = ("hazard",), **keys: Any) -> Rule:
    return Rule(
        risk.decide,
        {value: "positive"},
        "",
        (),
        models,
        reacts=True,
        wakes=True,
        memory=risk.MEMORY_ROWS,
        options=options,
        **keys,
    )


def _subsystem_rule(decide: Decide, sentence: str, **keys: Any) -> Rule:
    values: Values = {"interval": "time", "preventive": "level"}
    return Rule(decide, values, sentence, (), memory=1, several=True, briefed=True, by_subsystem=True, **keys)


def _inference_rule(decide: Decide, evidence: str, *options: str, **keys: Any) -> Rule:
    return Rule(
        decide,
        {"interval": "time", "preventive": "level", "replace_above": "chance", "inspect_above": "chance"},
        "Every {interval}, work out the chance that {name} reads {preventive} or {beyond}.",
        ending=(
            f"Take that chance from {evidence}.",
            "Over {replace_above}, replace it unseen; from {inspect_above}, inspect it, and replace it if it reads so.",
        ),
        memory=inference.MEMORY_ROWS,
        options=("model", *options),
        briefed=True,
        shortest=1 / 30,
        **keys,
    )


WHOLE = "Inspect {name} every {interval}, and replace {group} when it reads {preventive} or {beyond}."
NEVER = "Never inspect {name}; it counts as due at {preventive} or {beyond}."
COUNTING: dict[str, Any] = {"models": ("repairs",), "reacts": True, "counts": True, "wakes": True, "memory": 1}
JOINED = {"joins": True, "several": True, "one_interval": True}
RULES: dict[str, Rule] = {
    "threshold": Rule(
        simple.threshold,
        {"interval": "time", "preventive": "level"},
        "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}.",
        banded=True,
    ),
    "opportunistic": Rule(
        simple.opportunistic,
        {"interval": "time", "preventive": "level", "opportunistic": "level"},
        "Inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}, or {opportunistic} or "
        "{beyond} if another is being replaced.",
        banded=True,
        at_most=("opportunistic", "preventive"),
        several=True,
    ),
    "joint": Rule(
        simple.joint,
        {"interval": "time", "preventive": "level"},
        "Inspect {name} every {interval}, and replace everything when it reads {preventive} or {beyond}.",
        banded=True,
        several=True,
    ),
    "optimal": Rule(
        simple.mapped,
        {"interval": "time"},
        "Inspect {name} every {interval}, and follow the map of actions.",
        banded=True,
        options=("map",),
        one_interval=True,
    ),
    "grouping": Rule(
        inference.grouping,
        {"interval": "time", "preventive": "level", "preempt": "chance", "postpone": "chance"},
        "Inspect {name} every {interval}; it is due when it reads {preventive} or {beyond}.",
        ending=(
            "Replace one that is due, and with it any other whose chance of being due is over {preempt}.",
            "But if its chance of failing before that other's inspection is under {postpone}, replace it only then.",
        ),
        shared=(),
        memory=inference.MEMORY_ROWS,
        options=("model",),
        several=True,
        briefed=True,
        may_skip=True,
    ),
    "subsystem": _subsystem_rule(subsystems.whole, WHOLE),
    "alternating": _subsystem_rule(
        subsystems.alternating,
        "While it is watched, inspect {name} every {interval}, and replace when it reads {preventive} or {beyond}.",
        ending=(
            "Watch {watch} first.",
            "After a replacement inspect the next member of that subsystem at once, and watch it.",
            "If all were due, start again.",
        ),
        options=("watch",),
    ),
    "sentinel": _subsystem_rule(subsystems.whole, WHOLE, options=("watch",), watched_only=True),
    "cascade": _subsystem_rule(
        subsystems.cascade,
        WHOLE,
        ending=(
            "Only {lead} is always watched.",
            "Start to inspect the others at the moment it is replaced.",
            "When one of them is replaced, inspect {lead} too, and leave that one until {lead} is next replaced.",
        ),
        options=("watch", "lead"),
        watched_only=True,
    ),
    "self-inference": _inference_rule(inference.self_inference, "its own last reading", effort=3),
    "lead-inference": _inference_rule(
        inference.lead_inference, "its last reading and the wear of {lead} since", "lead", effort=5, **JOINED
    ),
    "mutual-inference": _inference_rule(
        inference.mutual_inference, "its last reading and the wear seen since in another", effort=12, **JOINED
    ),
    "risk-limit": Rule(
        inference.risk_limit,
        {"interval": "time", "risk": "chance"},
        "Inspect {name} every {interval}, and replace when its chance of failing before the next inspection is over "
        "{risk}.",
        options=("model",),
        briefed=True,
        effort=3,
    ),
    "state-limit": Rule(
        simple.threshold,
        {"interval": "time", "state": "state"},
        "Inspect {name} every {interval}, and replace in state {state} or worse.",
        models=("states",),
    ),
    "hazard-limit": _risk_rule("limit", "timing", "repairs", "model", failures="repaired"),
    "component-hazard-limit": _risk_rule("limit", "timing", "repairs", "model", failures="repaired", own_ages=True),
    "control-limit": _risk_rule("limit", "timing", "model"),
    "age": _risk_rule("age", "repairs", models=("hazard", "repairs"), failures="by costs"),
    "count": Rule(repair.decide, {"count": "count"}, "", (), **COUNTING),
    "age-count": Rule(repair.decide, {"age": "positive", "count": "count"}, "", (), **COUNTING),
    "periodic": Rule(
        simple.periodic,
        {"interval": "time"},
        "Replace {name} every {interval}, without inspecting.",
        models=("wear", "states"),
        banded=True,
    ),
    "run-to-failure": Rule(
        simple.run_to_failure,
        {},
        "Replace {name} as soon as it fails, and not before.",
        models=get_args(Mechanism),
        reacts=True,
    ),
}
BASELINES = ("periodic", "run-to-failure")


def kinds_for(model: Model) -> list[str]:
    """The rules that apply to it, the most usual first."""
    return [kind for kind, rule in RULES.items() if model.mechanism in rule.models]
