"""The table and the plot of a sensitivity analysis."""

from dataclasses import dataclass

from cbmfit.core.output import PathLike
from cbmfit.policy.sensitivity import Sensitivity
from cbmfit.report.policy.tables import sensitivity_view
from cbmfit.report.views import Plot


@dataclass(frozen=True)
class SensitivityView:
    """The table, which a notebook shows with the plot below it."""

    result: Sensitivity

    def text(self) -> str:
        return sensitivity_view(self.result).text()

    def html(self) -> str:
        from cbmfit.report.figure import data_url

        table, picture = sensitivity_view(self.result).html(), data_url(_plot(self.result))
        return f'{table}<img src="{picture}" alt="The cost and the best policy at each value">'


def save_sensitivity_plot(result: Sensitivity, path: PathLike) -> None:
    from cbmfit.report.figure import save_plot

    save_plot(path, _plot(result))


def _plot(result: Sensitivity) -> Plot:
    from cbmfit.report.policy.plots import draw_sensitivity

    return Plot(draw_sensitivity, 3.2 * int(result.summary()["key"].nunique()), result)
