"""`tideover trace`: inspect a data file, export weather, and fit models of it."""

import json
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from ..fileio.errors import InputError
from ..fileio.guard import MODEL_MARK, check_outputs, tensor_mark
from . import console
from .console import print_table
from .options import BlockDaysOption, ScenarioArgument, SplitOption


def _option(summary: str, metavar: str) -> Any:
    return typer.Option(help=summary, metavar=metavar, show_default=False)


def inspect(
    file: Annotated[list[str], typer.Argument(help="A data file, or several to join in time.")],
    column: Annotated[
        list[str] | None, _option("The values, by name or position. Repeat it for a sum.", "NAME")
    ] = None,
    unit: Annotated[
        str | None, _option("kW, MW, GW, MWh (in each step), capacity_factor, %...", "<unit>")
    ] = None,
    timezone: Annotated[
        str | None, _option("Of times that carry none, such as Europe/Berlin.", "ZONE")
    ] = None,
    fill: Annotated[str | None, _option("How to mend gaps.", "interpolate|climatology")] = None,
    max_gap_hours: Annotated[
        float | None, _option("The longest gap to mend; 24 unless set.", "HOURS")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("Another mark of a missing value, such as -999.", "TEXT")
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("Keep only these rows. Repeat it for more.", "COLUMN=VALUE"),
    ] = None,
    time_column: Annotated[
        list[str] | None, _option("The times. Give it twice for a date and a period.", "NAME")
    ] = None,
    date_order: Annotated[str | None, _option("How to read 01/02/03.", "dmy|mdy|ymd")] = None,
    stamps: Annotated[str | None, _option("Which end of its step a time is.", "start|end")] = None,
    decimal: Annotated[str | None, _option("The decimal mark.", ".|,")] = None,
    encoding: Annotated[str | None, _option("Of a text file, such as cp1250.", "NAME")] = None,
    sheet: Annotated[str | None, _option("A workbook's sheet or a zip's member.", "NAME")] = None,
    start: Annotated[
        str | None, _option("When the series begins, if it has no real dates.", "TIME")
    ] = None,
    step_hours: Annotated[float | None, _option("The step of bare numbers.", "HOURS")] = None,
    step: Annotated[
        str | None, _option("If rows are the calendar's months or weeks.", "month|week|iso_week")
    ] = None,
    years: Annotated[
        list[str] | None, _option("Climate years to join: all, 1995 or 1982-2016.", "YEARS")
    ] = None,
    first_row: Annotated[int | None, _option("The line on which the data begin.", "LINE")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether the values are a meter's running total.")
    ] = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Show how a data file is read. Each option is also a key of a series in a scenario."""
    options = dict(locals())
    from ..traces.reading import read_series

    del options["as_json"]
    options["where"] = _conditions(where or [])
    series = read_series(**{key: value for key, value in options.items() if value is not None})
    summary = {
        "column": series.column,
        "steps": len(series.values),
        "step_hours": series.step_hours,
        "start": series.start.isoformat(),
        "unit": series.unit,
        "mean": float(series.values.mean()),
        "min": float(series.values.min()),
        "max": float(series.values.max()),
        "read_as": series.read_as,
    }
    if as_json:
        console.print_json(summary)
        return
    length = timedelta(hours=series.step_hours) / timedelta(days=1) * len(series.values)
    suffix = f" {series.unit}".replace("_", " ") if series.unit else ""
    lines = {
        "column": series.column,
        **series.read_as,
        "start": f"{series.start:%Y-%m-%d %H:%M} UTC",
        "steps": f"{len(series.values):,} of {series.step_hours:g} h ({length:,.1f} days)",
        **{key: f"{summary[key]:.7g}{suffix}" for key in ("mean", "min", "max")},
    }
    for topic, text in lines.items():
        console.say(f"{topic:<10}{text}")


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, as in --where Area=DK1; got {text!r}.")
        labels.setdefault(name.strip(), []).append(value.strip())
    return labels


def export(
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    scenario: ScenarioArgument = "gb2050",
    years: Annotated[
        int | None,
        typer.Option(help="Generate this many years or, from a recorded trace, resample them."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For generated or resampled years.")] = None,
    split: SplitOption = None,
    block_days: BlockDaysOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Write a scenario's residual energy as CSV: time,residual_gw, and any regions' own."""
    from ..envs.model.scenario import load_scenario
    from ..traces.trace import NOMINAL_START, check_dates, write_trace

    check_outputs(out)
    check_dates(NOMINAL_START.year, years or 0)
    trace = load_scenario(scenario).sample_trace(years, seed, split=split, block_days=block_days)
    write_trace(trace, out)
    if as_json:
        facts = {"steps": len(trace), "step_hours": trace.step_hours, "years": trace.years}
        console.print_json({"file": str(out), **facts, "generated": trace.generated})
    kind = "generated weather" if trace.generated else "weather"
    console.note(f"Wrote {trace.years:,.2f} years of {kind} to {out}")


def fit(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario file with [trace.demand] and [[trace.generation]].")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="Where to write the model.")],
    credit: Annotated[str, typer.Option(help="The data's sources, to keep in the model.")] = "",
    as_json: console.JsonFlag = False,
) -> None:
    """Fit the weather generator to two or more years of your own region's data."""
    from ..traces.generator.fitting import fit_weather_model

    if out.suffix.lower() != ".json":
        raise InputError(f"A weather model is a JSON file, so --out must end in .json; got {out}.")
    check_outputs(sides={out: MODEL_MARK}, reads=[scenario])
    console.note(f"Fitting a weather model to {scenario} ...")
    model = fit_weather_model(scenario, credit=credit)
    model.save(out)

    record = model.record
    if as_json:
        found = {"out": str(out), "series": list(model.series), "default_seed": model.default_seed}
        console.print_json(found | asdict(record))
        return
    console.say(
        f"Wrote {out}: {', '.join(model.series)}, fitted to {record.years:g} years.\n"
        "For generated weather with the same mix, put this in a scenario in the current folder:\n\n"
        f"[trace]\novercapacity = {record.overcapacity:g}\n\n"
        f"[trace.generated]\nmodel = {json.dumps(out.as_posix(), ensure_ascii=False)}\n"
        f"wind_share = {record.wind_share:g}\nannual_twh = {record.annual_twh:g}"
    )


def fit_chain(
    out: Annotated[Path, typer.Option(help="The chain file to write (safetensors).")],
    scenario: ScenarioArgument = "gb2050",
    split: SplitOption = None,
    levels: Annotated[
        list[int] | None,
        typer.Option(help="A part's levels; repeat it, fastest first.  [default: 13, 5, 3]"),
    ] = None,
    seasons: Annotated[int | None, typer.Option(help="Parts of the year.  [default: 12]")] = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Fit a Markov chain to a scenario's weather, and compare the two."""
    from ..envs.model.scenario import load_scenario
    from ..traces.markov import fitting
    from ..traces.markov.fitting import likeness

    trace = load_scenario(scenario).trace
    check_outputs(sides={out: tensor_mark("chain")})
    chain = fitting.fit_chain(trace, split, levels=levels or fitting.LEVELS, seasons=seasons)
    chain.save(out)
    rows = likeness(chain, trace, split)
    if as_json:
        shape = {"states": chain.state_count, "seasons": chain.seasons}
        pairs = {name: {"source": a, "chain": b} for name, (a, b) in rows.items()}
        console.print_json({"file": str(out), **shape, "statistics": pairs})
        return
    cells = [(name, f"{a:,.3f}", f"{b:,.3f}") for name, (a, b) in rows.items()]
    print_table(["statistic", "source", "chain"], cells)
    console.say(
        f"\nWrote {out}: {chain.state_count} states, in {chain.seasons} season(s).\n"
        "For weather generated by it, put this in a scenario in the current folder:\n\n"
        f"[trace.markov]\nfile = {json.dumps(out.as_posix(), ensure_ascii=False)}"
    )
