"""A comparison as files, each written atomically."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ...fileio.atomic import PathLike, together
from ...fileio.tables import write_csv, write_csv_in_parts, write_json
from ...traces.weather import weather_in_words
from ..results import Results
from .document import Document, Listing, Part, Plot
from .folder import TITLE
from .html import reproduction, weather_options, write_report
from .plots import captioned
from .steps import years_of
from .summary import Summary
from .time_plots import plot_levels, plot_unserved, plot_worst_event

_SOURCE = "scenario.toml"
_VERDICTS = (
    "A policy meets the standard when its whole 95% interval does, and rests on enough events. "
    "It misses when the whole interval is above the standard. Otherwise the verdict is "
    '"cannot tell", and more years of weather are needed.'
)


@together()
def save_comparison(results: Results, folder: PathLike, trajectories: bool) -> None:
    out = Path(folder)
    write_json(results.to_dict(), out / "result.json")
    write_csv(results.table, out / "policies.csv")
    write_csv(results.stores, out / "stores.csv")
    if results.scenario.fleet.generators:
        write_csv(results.generators, out / "generators.csv")
    write_csv(results.by_year, out / "years.csv")
    write_csv(results.differences, out / "differences.csv")
    drawn = [captioned(caption, plot(results), out / f) for caption, plot, f in _plots(results)]
    write_report(_document(results, None, *drawn), out / "report.html")
    if trajectories:
        years = (
            pd.concat({name: year}, names=["policy"])
            for name in results.policies
            for year in years_of(results, name)
        )
        write_csv_in_parts(years, out / "trajectories.csv")
        if results.foresight:
            write_csv(results.foresight.schedule, out / "foresight_schedule.csv")


def add_follow_up(results: Results, follow_up: Results, folder: PathLike) -> None:
    """To the report that `save_comparison` has just written."""
    drawn = [Plot(caption, Path(folder, f).read_bytes()) for caption, _, f in _plots(results)]
    write_report(_document(results, follow_up, *drawn), Path(folder, "report.html"))


def _plots(results: Results) -> list[tuple[str, Callable[[Results], Figure], str]]:
    """Each one's caption, function and file."""
    plots: list[tuple[str, Callable[[Results], Figure], str]] = [
        ("Cumulative unserved energy", plot_unserved, "unserved.png"),
        ("The best policy's worst event", plot_worst_event, "worst-event.png"),
    ]
    if len(results.scenario.fleet):
        plots.append(("Levels under the best policy", plot_levels, "levels.png"))
    return plots


def _command(results: Results) -> str:
    options = weather_options(results.weather.describe())
    options |= {"seed": results.seed, "foresight": results.foresight is not None}
    return Summary(results, source=_SOURCE).command(list(results.policies), options)


def _document(
    results: Results, follow_up: Results | None, unserved: Plot, event: Plot, *levels: Plot
) -> Document:
    summary, fleet = Summary(results, follow_up, _SOURCE), results.scenario.fleet
    ranking: list[Part] = [*summary.setting(), summary.ranking(), *summary.costs()]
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
            "Ranking": [*ranking, summary.meanings(), *notes, *summary.differences()],
            "Shortfalls": [unserved, summary.adequacy(), summary.events(), event],
            **({"Generators": summary.generators()} if fleet.generators else {}),
            **({"Stores": [summary.stores(), *levels]} if len(fleet) else {}),
            "How to reproduce this": commands,
        },
        results.scenario.data_warnings,
    )
