"""An outlook as a page, with its plots."""

from typing import Any

from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..reports.document import Document, Part, command_line
from ..reports.html import reproduction, weather_options
from ..reports.plots import captioned, largest_stores, new_figure, short
from ..reports.saving import Files
from .results import PERCENTILES, TITLE, OutlookResults
from .summary import OutlookSummary


def plot_fan(found: OutlookResults) -> Figure:
    fleet, fan = found.scenario.fleet, 100 * found.fan
    drawn, left_out = largest_stores(fleet)
    drawn.sort()
    figure, grid = new_figure(len(drawn), 1, (9, 1.5 + 2 * len(drawn)), sharex=True)
    times = fan.index.to_numpy()
    for axes, i in zip(grid[:, 0], drawn, strict=True):
        bands: Any = fan[fleet.names[i]]
        style = {"color": f"C{i}", "linewidth": 0}
        axes.fill_between(times, bands[5], bands[95], alpha=0.2, label="90% of seasons", **style)
        axes.fill_between(times, bands[25], bands[75], alpha=0.45, label="half of them", **style)
        axes.plot(times, bands[50], color=f"C{i}", label="the median")
        axes.set(ylabel=f"{short(fleet.names[i], 17)}\n(% full)", ylim=(-2, 102))
    ticks = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=ticks, major_formatter=labels)
    daily = (fan.index[1] - fan.index[0]).total_seconds() % 86_400 == 0
    hour = f"; levels are those at {fan.index[0]:%H:%M}" * daily
    axes.set(xlabel=f"Date (UTC){hour}", xlim=(times[0], times[-1]))
    key = grid[0, 0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=3, frameon=False)
    _title(figure, found, left_out)
    return figure


def plot_risk(found: OutlookResults) -> Figure:
    risk, names = found.risk_by_level, found.scenario.fleet.names
    figure, grid = new_figure(1, 2, (9, 4.2), sharex=True)
    chance, energy = grid[0]
    for name in risk.index.unique("store"):
        rows, colour, own = risk.loc[name], f"C{names.index(name)}", found.start_fractions[name]
        band = rows["chance_of_shortfall_low"], rows["chance_of_shortfall_high"]
        chance.fill_between(rows.index, *band, color=colour, alpha=0.2, linewidth=0)
        for axes, key in [(chance, "chance_of_shortfall"), (energy, "expected_unserved_gwh")]:
            axes.plot(rows.index, rows[key], color=colour, label=short(name))
            axes.plot(own, rows[key][own], "o", color=colour, clip_on=False, zorder=3)
    chance.set(ylabel="Chance of a shortfall", ylim=(0, None), xlim=(0, 1))
    chance.yaxis.set_major_formatter(PercentFormatter(1))
    energy.set(ylabel="Expected unserved energy (GWh)", ylim=(0, None))
    for axes in grid[0]:
        axes.set_xlabel("How full it starts")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    chance.fill_between([], [], color="0.85", label="95% interval")
    chance.plot([], [], "o", color="0.3", label="the level given")
    key = chance.get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=5, frameon=False)
    varied, given = len(risk.index.unique("store")), len(found._given)
    left_out = f"\nOnly the {varied} largest of the {given} stores with a given level are varied"
    _title(figure, found, left_out * (varied < given))
    return figure


def _title(figure: Figure, found: OutlookResults, more: str) -> None:
    generated = ", on generated weather" * found.scenario.trace.generated
    title = f"{short(found.scenario.name, 50)} under {short(found.policy_name)}{generated}"
    figure.suptitle(f"{title}\n{OutlookSummary(found).span}{more}", size=11)


def outlook_files(found: OutlookResults) -> Files:
    yield "result.json", found.to_dict()
    summary = OutlookSummary(found)
    sections: dict[str, list[Part]] = {
        "What to do now": [*summary.now()],
        "Risk": [summary.risks()],
    }
    if len(found.scenario.fleet):
        columns = [f"p{p}:{name}" for name in found.scenario.fleet.names for p in PERCENTILES]
        yield "fan.csv", found.fan.set_axis(columns, axis=1)
        yield "risk.csv", found.risk_by_level
        caption = "The risk from other starting levels, with the other stores as given"
        sections["Risk"].append(captioned(caption, plot_risk(found), "risk.png"))
        levels = captioned("Each store's level through the season", plot_fan(found), "fan.png")
        sections["Levels"] = [levels, *summary.levels()]
    sections |= {"Notes": [*summary.notes()], "How to reproduce this": _reproduction(found)}
    shown = {heading: parts for heading, parts in sections.items() if parts}
    title = TITLE + found.scenario.name
    yield "report.html", Document(title, summary.answer(), shown, found.warnings)


def _reproduction(found: OutlookResults) -> list[Part]:
    result, present = found.to_dict(), found._weather.present
    earlier = len(present.earlier_gw) if present else 0
    levels = [f"--level={name}={found.start_fractions[name]!r}" for name in found._given]
    options = {key: result[key] for key in ("date", "until", "policy", "seasons", "forecast")}
    options |= {
        "residual": present and present.residual_gw,
        "recent": "recent.csv" if earlier else None,
        "split": weather_options(result["weather"])["split"],
        "block_days": result["weather"].get("block_days"),
        "seed": result["seed"] or None,
    }
    command = command_line(["outlook", "scenario.toml", *levels], options)
    recent = f"recent.csv stands for the residuals that were given for {earlier:,} earlier steps."
    return [*reproduction(found.scenario, command), *[recent] * bool(earlier)]
