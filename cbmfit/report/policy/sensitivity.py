"""The table and the plot of a sensitivity analysis."""

from dataclasses import dataclass

from cbmfit.core.output import PathLike
from cbmfit.policy.sensitivity import Sensitivity
from cbmfit.report.policy.tables import sensitivity_view


@dataclass(frozen=True)
class SensitivityView:
    """The table, which a notebook shows with the plot below it."""

    result: Sensitivity

    def text(self) -> str:
        return sensitivity_view(self.result).text()

    def html(self) -> str:
        from cbmfit.report.figure import embedded
        from cbmfit.report.policy.plots import draw_sensitivity

        picture = embedded(draw_sensitivity, _height(self.result), self.result)
        table = sensitivity_view(self.result).html()
        return f'{table}<img src="{picture}" alt="The cost and the best policy at each value">'


def save_sensitivity_plot(result: Sensitivity, path: PathLike) -> None:
    from cbmfit.report.figure import save_picture
    from cbmfit.report.policy.plots import draw_sensitivity

    save_picture(path, draw_sensitivity, _height(result), result)


def _height(result: Sensitivity) -> float:
    return 3.2 * int(result.summary()["key"].nunique())
