"""Where an agent's regret arises, as a picture."""

import numpy as np
from matplotlib.figure import Figure

from ...compute.arrays import Floats
from ..reports.plots import new_figure, plain, short


def plot_regret(
    title: str, stores: list[str], by_level: Floats, by_month: Floats, by_hour: Floats
) -> Figure:
    figure, grid = new_figure(1, 3, size=(10, 3.4))
    levels, months, hours = grid[0]
    middles = 100 * (np.arange(by_level.shape[1]) + 0.5) / by_level.shape[1]
    for name, row in zip(stores, by_level, strict=True):
        levels.plot(middles, row, ".-", label=short(name, 22))
    levels.legend(frameon=False)
    levels.set(xlabel="Level, % of capacity", ylabel="Regret, GWh a year", xlim=(0, 100))
    months.bar(range(12), by_month, color="0.5")
    months.set_xticks(range(12), list("JFMAMJJASOND"))
    months.set_xlabel("Month")
    hours.bar(range(24), by_hour, color="0.5")
    hours.set(xlabel="Hour at which the step begins (UTC)", xticks=range(0, 24, 6))
    for axes in grid[0]:
        axes.set_ylim(bottom=0)
    figure.suptitle(plain(title))
    return figure
