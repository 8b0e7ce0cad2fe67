"""The balance of energy by month, as a table and a picture."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...traces.trace import DEMAND, HOURS_PER_YEAR
from ..energy import has_sources
from ..results import Results
from ..simulation.earnings import parts_of
from .document import Part, Table, table_of_columns, three_figures
from .plots import SHORTFALL, captioned, coloured_layers, new_figure
from .time_plots import spelt_out, titled, years_of

_SUPPLY = {"source": "sources", "generation": "generators", "discharge": "stores"}
_USES = {"charge": "charging", "curtailed": "curtailed"}


def by_month(results: Results) -> pd.DataFrame:
    """Mean GW in each month of the first stream, under the best policy.

    Sources, generation, discharge and unserved demand add up to demand, charge and curtailment.
    """
    weather, fleet, policy = results.weather, results.scenario.fleet, results.ranking[0]
    parts = parts_of(weather) if has_sources(weather) else {}
    hours, totals = weather.record.step_hours, []
    for leg, steps in zip(weather.counted_legs(0), years_of(results, policy), strict=True):
        places = leg.positions()[:, 0]
        gw: dict[str, Any] = {f"source_gw:{k}": v[places] for k, v in parts.items() if k != DEMAND}
        gw |= {key: steps[key] for key in (f"generation_gw:{n}" for n in fleet.generator_names)}
        rates = {store: steps[f"rate_gw:{store.name}"] for store in fleet}
        gw |= {f"discharge_gw:{s.name}": -rate.clip(upper=0) for s, rate in rates.items()}
        gw["unserved_gw"] = steps["unserved_gwh"] / hours
        gw["demand_gw"] = parts[DEMAND][places] if parts else -steps["residual_gw"]
        gw |= {f"charge_gw:{s.name}": rate.clip(0) / s.efficiency for s, rate in rates.items()}
        gw["curtailed_gw"] = steps["spilled_gwh"] / hours
        table = pd.DataFrame({"hours": 1.0, **gw}, steps.index)
        if any(store.minimum_output_gw and store.input_gw for store in fleet):
            # Its rate is net, and so hides what it loses by charging as it releases.
            supply = table.filter(regex="^(source|generation|discharge|unserved)_").sum(axis=1)
            uses = table.filter(regex="^(demand|charge|curtailed)_").sum(axis=1)
            table["charge_gw:while releasing"] = (supply - uses).clip(0)
        totals.append(table.groupby(pd.DatetimeIndex(steps.index).month.rename("month")).sum())
    months = pd.concat(totals).groupby("month").sum()
    return months.div(months["hours"], axis=0).assign(hours=hours * months["hours"])


def balance_parts(results: Results, months: pd.DataFrame, file: str = "") -> list[Part]:
    """The picture and the table of `by_month`."""
    which = ""
    if (runs := results.weather.streams) > 1:
        years = three_figures(months["hours"].sum() / HOURS_PER_YEAR)
        which = f", in the first of {runs:,} runs ({years} years)"
    picture = captioned(f"The balance by month{which}", _plot_balance(results, months), file)
    return [picture, _month_table(results, months)]


def _of_kind(months: pd.DataFrame, kind: str) -> pd.DataFrame:
    return months[[key for key in months if str(key).partition(":")[0] == f"{kind}_gw"]]


def _demand_in_words(results: Results) -> str:
    return "demand" if has_sources(results.weather) else "net demand"


def _month_table(results: Results, months: pd.DataFrame) -> Table:
    kinds = _SUPPLY | {"unserved": "unserved", "demand": _demand_in_words(results)} | _USES
    columns = {}
    for kind, header in kinds.items():
        if (own := _of_kind(months, kind)).shape[1]:
            gw = own.sum(axis=1)
            columns[header] = [*gw, np.average(gw, weights=months["hours"])]
    # One number of decimals for all, so that a row can be seen to add up.
    largest = max(abs(gw) for column in columns.values() for gw in column) or 1.0
    places = max(0, 3 - int(np.floor(np.log10(largest))))
    cells = {f"{k}\nGW": [f"{gw:z,.{places}f}" for gw in column] for k, column in columns.items()}
    names = [*(calendar.month_name[month] for month in months.index), "all"]
    caption = "Mean power in those months: supply on the left, and its uses from demand on"
    return table_of_columns(caption, "month", names, cells)


def _plot_balance(results: Results, months: pd.DataFrame) -> Figure:
    figure, grid = new_figure(size=(9, 4.8))
    axes, places = grid[0, 0], np.arange(len(months))
    supply: dict[str, Any] = {}
    for kind in _SUPPLY:
        for key, gw in _of_kind(months, kind).items():
            name = str(key).partition(":")[2]
            supply[f"{name} ({kind})" if name in supply else name] = gw
    above = [*coloured_layers(supply), ("unserved", months["unserved_gw"], SHORTFALL)]
    below = [
        (words, -_of_kind(months, kind).sum(axis=1), shade)
        for (kind, words), shade in zip(_USES.items(), ("0.62", "0.84"), strict=True)
    ]
    keys = []
    for layers in (above, below):
        base = np.zeros(len(months))
        for label, gw, colour in layers:
            if np.any(gw):
                keys.append(axes.bar(places, gw, 0.74, base, color=colour, label=label))
                base = base + gw
        keys = keys[::-1] if layers is above else keys  # so the key reads as the bars do
    line = axes.plot(places, months["demand_gw"], "ko-", ms=4, label=_demand_in_words(results))
    axes.axhline(0, color="k", linewidth=0.6)
    axes.set_xticks(places, [calendar.month_abbr[month] for month in months.index])
    axes.set_ylabel("Mean GW (other uses are below zero)")
    axes.grid(False, axis="x")
    axes.use_sticky_edges = False
    axes.legend(handles=[*line, *keys], loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    titled(figure, results, f"Under {spelt_out(results, results.ranking[0])}")
    return figure
