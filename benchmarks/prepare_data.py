"""Make the data of the *-real scenarios from its publishers' downloads. See docs/real-data.md."""

import argparse
import shutil
import warnings
from pathlib import Path

import pandas as pd
from real_data import DEMAND, HERE, WEATHER

from tideover.fileio.atomic import replacing
from tideover.traces import InputError, read_series

OFFSHORE_SHARE = 0.7
SHEET, HEADING_ROWS, DEMAND_TWH = "DESSTINEE", 7, 423
# Of the edition on which the findings were measured.
MEAN_CAPACITY_FACTORS = {"wind": 0.3566, "solar": 0.1161}


def capacity_factors(file: Path, column: str, hours: pd.DatetimeIndex) -> pd.Series:
    """A column of a Renewables.ninja country file. A gap of up to a day is interpolated."""
    read = read_series(file, column=column, timezone="UTC", fill="interpolate", max_gap_hours=24)
    times = pd.date_range(read.start, periods=len(read.values), freq=f"{read.step_hours}h")
    found = pd.Series(read.values, times).reindex(hours)
    if found.isna().any():
        raise InputError(
            f"{file} does not hold every hour of {hours[0].year} to {hours[-1].year}. "
            "Download the hourly file for the whole country, or give --years."
        )
    if not found.between(0, 1).all():
        raise InputError(f"{file}: `{column}` must hold capacity factors, from 0 to 1.")
    return found


def demand(file: Path, column: str) -> pd.Series:
    """The sheet has a column for each country and case, so the year's total confirms the choice."""
    try:
        with warnings.catch_warnings():
            # pandas relies on a default that calamine has deprecated.
            warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
            cells = pd.read_excel(
                file, SHEET, header=None, skiprows=HEADING_ROWS, usecols=column, engine="calamine"
            )
        values = pd.to_numeric(cells.squeeze("columns")).dropna().to_numpy()
    except Exception as error:  # each reader of workbooks has its own kinds
        raise InputError(f"{file}: cannot read column {column} of {SHEET}: {error}") from error
    if len(values) != 8760 or round(values.sum() / 1000) != DEMAND_TWH:
        raise InputError(
            f"{file}: column {column} of {SHEET} has {len(values):,} hours and "
            f"{values.sum() / 1000:,.0f} TWh, where Britain's core case for 2050 has 8,760 and "
            f"{DEMAND_TWH}. Give that column's letter as --demand-column."
        )
    return pd.Series(values, pd.date_range("2050-01-01", periods=8760, freq="h"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("wind", "solar", "demand"):
        parser.add_argument(f"--{name}", type=Path, required=True, metavar="FILE")
    parser.add_argument("--demand-column", default="F", metavar="LETTER")
    parser.add_argument("--years", type=int, nargs=2, default=(1980, 2016), metavar=("FROM", "TO"))
    parser.add_argument("--out", type=Path, default=HERE, help="another, for TIDEOVER_TEST_DATA")
    options = parser.parse_args()
    first, last = options.years
    if first > last:
        parser.error("--years takes the first year, and then the last")
    hours = pd.date_range(f"{first}-01-01", f"{last}-12-31 23:00", freq="h", tz="UTC")
    try:
        offshore, onshore = (
            capacity_factors(options.wind, column, hours) for column in ("offshore", "onshore")
        )
        wind = OFFSHORE_SHARE * offshore + (1 - OFFSHORE_SHARE) * onshore
        weather = {"wind": wind, "solar": capacity_factors(options.solar, "national", hours)}
        tables = {
            WEATHER: weather,
            DEMAND: {"demand_gw": demand(options.demand, options.demand_column)},
        }
        for name, columns in tables.items():
            with replacing(options.out / name) as draft:
                table = pd.DataFrame(columns).round(5)
                table.to_csv(draft, index_label="time", date_format="%Y-%m-%d %H:%M")
    except InputError as error:
        parser.error(str(error))
    if options.out.resolve() != HERE:
        shutil.copytree(HERE / "scenarios", options.out / "scenarios", dirs_exist_ok=True)
    print(f"Wrote {options.out / 'data'}")
    for name, published in MEAN_CAPACITY_FACTORS.items():
        mean = weather[name].mean()
        print(
            f"The mean capacity factor of {name} is {mean:.4f}; the findings had {published:.4f}."
        )


if __name__ == "__main__":
    main()
