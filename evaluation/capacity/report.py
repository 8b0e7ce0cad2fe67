"""A capacity credit as a page, with its plots."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ...traces.weather import weather_in_words
from ..reports.document import Document, Part, Table
from ..reports.html import reproduction, weather_options
from ..reports.names import meaning
from ..reports.plots import captioned, new_figure, short
from ..reports.saving import Files
from .results import RISKS, TITLE, CreditResults
from .summary import CreditSummary

_KINDS = "Equivalent firm capacity", "Effective load-carrying capability"


def plot_matches(found: CreditResults) -> Figure:
    """The risk at each power that the search tried, and where it meets the other system's."""
    figure, grid = new_figure(1, 2, (9, 4.8), sharey=True)
    name, (risk, unit), risks = short(found._subject.name), RISKS[found.metric], []
    for k, (policy, under) in enumerate(found._policies.items()):
        curves = under.replaced, under.with_load
        for axes, curve, other, match in zip(
            grid[0], curves, curves[::-1], under.earned, strict=True
        ):
            means, target = [curve.risk(gw).mean for gw in curve.tried], other.risk().mean
            risks += means
            axes.plot(curve.tried, means, ".-", color=f"C{k}", label=short(policy), linewidth=1)
            axes.axhline(target, color=f"C{k}", linestyle="--", linewidth=0.8)
            if match.gw is not None:
                ends = match.low, match.high
                reach = [[abs(match.gw - end)] if end is not None else [0] for end in ends]
                axes.errorbar(match.gw, target, xerr=reach, fmt="o", color=f"C{k}", capsize=4)
    firm, load = grid[0]
    firm.set(
        xlabel=f"Firm capacity in place of {name} (GW)", ylabel=f"{risk.capitalize()} ({unit})"
    )
    load.set(xlabel=f"Demand added, with {name} (GW)")
    least = min((each for each in risks if each > 0), default=0.0)
    if max(risks) > 20 * least > 0:
        firm.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
    firm.set_ylim(0, 1.3 * max(risks) or 1)
    firm.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    firm.plot([], [], "--", color="0.3", linewidth=0.8, label="the risk to match")
    firm.plot([], [], "o", color="0.3", label="the credit, and its 95% interval")
    return _finished(figure, found)


def plot_durations(found: CreditResults) -> Figure:
    figure, grid = new_figure(1, 2, (9, 4.8), sharex=True, sharey=True)
    subject = found._subject
    for k, (policy, under) in enumerate(found._policies.items()):
        hours = sorted(points := {subject.hours: under.earned} | under.by_duration)
        for side, axes in enumerate(grid[0]):
            gw, low, high = np.array([points[h][side][:3] for h in hours], np.float64).T
            axes.plot(hours, gw, "o-", color=f"C{k}", label=short(policy), markersize=4)
            axes.fill_between(hours, low, high, color=f"C{k}", alpha=0.2, linewidth=0)
    in_view = subject.most_gw < 20 * grid[0, 0].get_ylim()[1]  # or it would flatten the rest
    for axes in grid[0]:
        if in_view:
            axes.axhline(
                subject.most_gw, color="0.3", linestyle="--", linewidth=0.8, label="its output"
            )
        axes.set(xscale="log", xlabel=f"Hours that {short(subject.name)} can run flat out")
        axes.set_xticks(list(under.by_duration), [f"{h:g}" for h in under.by_duration])
        axes.xaxis.set_minor_locator(NullLocator())
    grid[0, 0].set(ylabel="Credit (GW)", ylim=(min(0, grid[0, 0].get_ylim()[0]), None))
    grid[0, 0].fill_between([], [], color="0.85", label="95% interval")
    return _finished(figure, found)


def _finished(figure: Figure, found: CreditResults) -> Figure:
    for axes, kind in zip(figure.axes, _KINDS, strict=True):
        axes.set_title(kind, size=10)
    key = figure.axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=4, frameon=False)
    weather = weather_in_words(found.weather.describe())
    figure.suptitle(f"{short(found.scenario.name, 50)}: {weather}", size=11, wrap=True)
    return figure


def credit_files(found: CreditResults) -> Files:
    yield "result.json", found.to_dict()
    summary = CreditSummary(found, "scenario.toml")
    matches = captioned("Where the risks match", plot_matches(found), "credit.png")
    meanings = [[name, meaning(name, under.policy)] for name, under in found._policies.items()]
    policies = Table("The policies", ["policy", "what it does"], meanings, 2)
    sections: dict[str, list[Part]] = {
        "Credit": [summary.credits(), *summary.notes(), matches, summary.risks(), policies]
    }
    if tables := summary.durations():
        plot = captioned("Credit against duration", plot_durations(found), "durations.png")
        sections["Duration"] = [plot, *tables]
    command = summary.command(weather_options(found.weather.describe()))
    sections["How to reproduce this"] = reproduction(found.scenario, command)
    scenario = found.scenario
    title = f"{TITLE}{found._subject.name} in {scenario.name}"
    yield "report.html", Document(title, summary.answer(), sections, scenario.data_warnings)
