"""`tideover trace inspect`: show how a data file is read."""

from datetime import timedelta
from typing import Annotated, Any

import typer

from ..fileio.errors import InputError
from . import console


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
    fill: Annotated[str | None, _option("Mend short gaps.", "interpolate")] = None,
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
    from ..traces.reading import read_series

    series = read_series(
        file,
        column=column,
        unit=unit,
        timezone=timezone,
        fill=fill,
        max_gap_hours=max_gap_hours,
        missing=missing or (),
        where=_conditions(where or []),
        time_column=time_column or (),
        date_order=date_order,
        stamps=stamps,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        start=start,
        step_hours=step_hours,
        years=years or (),
        first_row=first_row,
        cumulative=cumulative,
    )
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
