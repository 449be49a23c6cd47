"""The one cost account. An evaluation only counts what happens, in a tally; this module puts prices on it.

A tally has the rows named below and a column for each component. What belongs to the system is in column 0.
"""

from dataclasses import dataclass

import numpy as np

from cbmfit.core.readings import Floats

INSPECTIONS, PREVENTIVE, CORRECTIVE, JOINT_PREVENTIVE, JOINT_CORRECTIVE, ALONE = range(6)
TIME, DOWN, DEGRADED, JOINT, STEPS, REPAIRS, STRUCK, ROWS = range(6, 14)
"""`JOINT` counts interventions that replace several components, and `STRUCK` the lives that needed a repair.
`STEPS` is the simulator's effort, and is free."""


@dataclass(frozen=True, eq=False)
class Prices:
    inspection: Floats
    preventive: Floats
    corrective: Floats
    duration: Floats
    downtime: float
    degraded: float
    setup_saving: float
    joint_cost_saving: float
    joint_duration_saving: float
    repair: Floats
    replacement: Floats

    def split(self, tally: Floats) -> dict[str, Floats]:
        """The cost under each heading, for a tally or a stack of them."""
        count = np.moveaxis(tally, -2, 0)
        stoppage = self.downtime * self.duration
        together = count[JOINT_PREVENTIVE] + count[JOINT_CORRECTIVE]
        saving = self.setup_saving * (together.sum(axis=-1) - count[JOINT][..., 0])
        saving += self.joint_cost_saving * (
            count[JOINT_PREVENTIVE] @ (self.preventive + self.replacement) + count[JOINT_CORRECTIVE] @ self.corrective
        )
        saving += self.joint_duration_saving * (together @ stoppage)
        return {
            "inspection": count[INSPECTIONS] @ self.inspection,
            "preventive": count[PREVENTIVE] @ self.preventive,
            "corrective": count[CORRECTIVE] @ self.corrective,
            "repair": count[REPAIRS] @ self.repair,
            "replacement": count[PREVENTIVE] @ self.replacement,
            "duration": (count[PREVENTIVE] + count[CORRECTIVE]) @ stoppage,
            "downtime": self.downtime * count[DOWN][..., 0],
            "degraded": self.degraded * count[DEGRADED][..., 0],
            "joint_saving": 0.0 - saving,
        }

    def rate(self, tallies: Floats) -> tuple[float, float]:
        """The long-run cost rate of a stack of independent tallies, and its standard error as a ratio estimate."""
        rate, residuals = self._ratio(tallies)
        return rate, float(np.std(residuals, ddof=1) / np.sqrt(len(tallies))) if len(tallies) > 1 else 0.0

    def residuals(self, tallies: Floats) -> Floats:
        """The error of the rate is the mean of these."""
        return self._ratio(tallies)[1]

    def _ratio(self, tallies: Floats) -> tuple[float, Floats]:
        costs, times = np.sum(list(self.split(tallies).values()), axis=0), tallies[:, TIME, 0]
        rate = float(costs.sum() / times.sum())
        return rate, (costs - rate * times) / times.mean()
