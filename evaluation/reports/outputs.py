"""A comparison as a page, tables and plots."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ...fileio.atomic import PathLike
from ...traces.weather import weather_in_words
from ..results import TITLE, Results
from ..simulation.trajectories import price_columns
from ..verdicts import weather_options
from .balance import balance_parts, by_month
from .document import ADVICE, Document, Listing, Part, Plot
from .html import reproduction, write_report
from .network import network_tables
from .network_plot import plot_network
from .plots import captioned
from .price_plots import price_plots
from .prices import price_parts
from .saving import Files
from .summary import Summary
from .time_plots import plot_levels, plot_unserved, plot_worst_event, years_of

_SOURCE = "scenario.toml"
_VERDICTS = (
    "A policy meets the standard when its whole 95% interval does, and rests on enough events. "
    "It misses when the whole interval is above the standard. Otherwise the verdict is "
    '"cannot tell", and more years of weather are needed.'
)


def comparison_files(results: Results, trajectories: bool) -> Files:
    yield "result.json", results.to_dict()
    yield "policies.csv", results.table
    yield "stores.csv", results.stores
    if results.scenario.fleet.generators:
        yield "generators.csv", results.generators
    if results.scenario.fleet.regions:
        yield "regions.csv", results.regions
        yield "lines.csv", results.lines
    if results._priced_runs:
        yield "earnings.csv", results.earnings
    if results.priced and len(results.water_values):
        yield "water_values.csv", results.water_values
    yield "years.csv", results.by_year
    yield "differences.csv", results.differences
    drawn = [captioned(caption, plot(results), file) for caption, plot, file in _plots(results)]
    yield "balance.csv", (months := by_month(results))
    yield "report.html", _document(results, None, months, *drawn)
    if trajectories:
        # All the policies share one file, so one with no prices has an empty column for them.
        priced = any(each._earnings for each in results.rollouts.values())
        prices = price_columns(results.scenario.fleet) if priced else []
        years = (
            pd.concat({name: year.assign(**{k: year.get(k) for k in prices})}, names=["policy"])
            for name in results.policies
            for year in years_of(results, name)
        )
        yield "trajectories.csv", years
        if results.foresight:
            yield "foresight_schedule.csv", results.foresight.schedule


def add_follow_up(results: Results, follow_up: Results, folder: PathLike) -> None:
    """Add the check on longer weather to the report that has just been saved in `folder`."""
    drawn = [Plot(caption, Path(folder, f).read_bytes()) for caption, _, f in _plots(results)]
    write_report(
        _document(results, follow_up, by_month(results), *drawn), Path(folder, "report.html")
    )


def _plots(results: Results) -> list[tuple[str, Callable[[Results], Figure], str]]:
    """Each one's caption, function and file."""
    plots: list[tuple[str, Callable[[Results], Figure], str]] = [
        ("Cumulative unserved energy", plot_unserved, "unserved.png"),
        ("The best policy's worst event", plot_worst_event, "worst-event.png"),
    ]
    if results.scenario.fleet.regions:
        plots.append(("The network under the best policy", plot_network, "network.png"))
    if len(results.scenario.fleet):
        plots.append(("Levels under the best policy", plot_levels, "levels.png"))
    return plots + price_plots(results)


def _command(results: Results) -> str:
    options = weather_options(results.weather.describe())
    options |= {"seed": results.seed, "foresight": results.foresight is not None}
    return Summary(results, source=_SOURCE).command(list(results.policies), options)


def _document(
    results: Results,
    follow_up: Results | None,
    months: pd.DataFrame,
    unserved: Plot,
    event: Plot,
    *others: Plot,
) -> Document:
    summary, fleet = Summary(results, follow_up, _SOURCE), results.scenario.fleet
    network, others = (others[:1], others[1:]) if fleet.regions else ((), others)
    levels, prices = (others[:1], others[1:]) if len(fleet) else ((), others)
    ranking: list[Part] = [summary.ranking(), *summary.costs()]
    notes, commands = summary.notes(), reproduction(results.scenario, _command(results))
    if follow_up:
        check = Summary(follow_up)
        weather = weather_in_words(follow_up.weather.describe())
        ranking.append(check.ranking(f"The open verdicts, checked on {weather}"))
        notes = list(dict.fromkeys([*notes, *check.notes(paired=False)]))
        commands.insert(1, Listing("Command for the check", _command(follow_up)))
    if results.scenario.standards:
        notes.append(_VERDICTS)
    if results.foresight:
        notes.append("Foresight gives a bound, not a policy: no operator knows the weather ahead.")
    return Document(
        TITLE + results.scenario.name,
        summary.answer(),
        {
            "The system": summary.setting(),
            "Ranking": [
                *ranking,
                summary.meanings(),
                *notes,
                *summary.luck(),
                *summary.differences(),
            ],
            "Regions and lines": [*network, *network_tables(results)],
            "Energy": [*summary.mix(), *balance_parts(results, months, "balance.png")],
            "Shortfalls": [unserved, summary.adequacy(), summary.events(), event],
            **({"Generators": summary.generators()} if fleet.generators else {}),
            **({"Stores": [summary.stores(), *levels]} if len(fleet) else {}),
            "Prices": [*price_parts(results), *prices],
            ADVICE: summary.advice(),
            "How to reproduce this": commands,
        },
        results.scenario.data_warnings,
    )
