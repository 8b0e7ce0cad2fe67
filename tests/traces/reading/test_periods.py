"""Months, quarters and weeks land on their real dates, or are refused."""

import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.fileio.errors import DataWarning, InputError
from tideover.traces.reading import read_series

LAYOUTS = Path(__file__).parents[2] / "samples/layouts"
MONTHS = pd.date_range("2019-01-01", periods=36, freq="MS")
DAYS = pd.date_range("2019-01-01", "2021-12-31")
NAMES = [f"{month:%b}" for month in MONTHS[:12]]
YEARS = (2019, 2020, 2021)


def mark(date):
    """A value that tells its month."""
    return (date.year - 2000) * 100 + date.month


def by_day(series):
    assert series.step_hours == 24
    days = pd.date_range(series.start.replace(tzinfo=None), periods=len(series.values))
    return pd.Series(series.values, days)


def assert_months(series, days=DAYS):
    assert by_day(series).to_dict() == pytest.approx(dict(zip(days, mark(days), strict=True)))


def wide(names, years=YEARS, months=range(1, 13), corner="year"):
    rows = ([y, *((y - 2000) * 100 + m for m in months)] for y in years)
    return [",".join(map(str, row)) for row in ([corner, *names], *rows)]


@pytest.mark.parametrize(
    ("file", "options", "first", "days", "mean", "dated"),
    [
        ("year_by_month", {"unit": "MW"}, "1991", 9131, 0.881064, {"2015-07-15": 0.4667}),
        (
            "year_by_month",
            {"unit": "MW", "years": "all"},
            "1991",
            9131,
            0.881064,
            {"1991-02-15": 1.5286},
        ),
        ("year_and_week", {}, "2005", 2191, 0.301562, {"2005-07-04": 0.1134, "2010-07-04": 0.1013}),
        ("weekly_climate_years", {}, "1990", 3652, 0.469493, {"1999-01-03": 0.825}),
        (
            "weekly_climate_years",
            {"column": 4, "unit": "GWh", "years": "all", "start": "1990-01-01", "step_hours": 168},
            *("1990", 3652, 0.469493, {"1999-01-03": 0.825, "1999-07-04": 0.208333}),
        ),
        (
            "blocks_of_years",
            {
                "column": "River output",
                "years": "all",
                "unit": "GWh",
                "start": "2001-01-01",
                "step_hours": 24,
            },
            *("2001", 1095, 0.499612, {"2002-01-02": 21.4 / 24}),
        ),
        (
            "blocks_of_years",
            {"column": "River output"},
            "2001",
            1095,
            0.499612,
            {"2003-01-01": 15 / 24},
        ),
        ("dated_months", {}, "2018", 1096, 0.627064, {"2020-02-29": 620.7 / 696}),
    ],
)
def test_the_usual_shapes_of_hydro_data(file, options, first, days, mean, dated):
    series = read_series(LAYOUTS / f"{file}.csv", **options)
    values = by_day(series)
    assert (values.index[0], len(values), series.unit) == (pd.Timestamp(first), days, "GW")
    assert values.mean() == pytest.approx(mean, abs=1e-6)
    assert {day: values[day] for day in dated} == pytest.approx(dated, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        [name.upper() for name in NAMES],
        [f"{month:%B} (GW)" for month in MONTHS[:12]],
        ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"],
        [
            "janv.",
            "févr.",
            "mars",
            "avr.",
            "mai",
            "juin",
            "juil.",
            "août",
            "sept.",
            "oct.",
            "nov.",
            "déc.",
        ],
        ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"],
        [f"M{month:02}" for month in range(1, 13)],
    ],
)
def test_a_year_in_each_row(read, names):
    assert_months(read(wide(names)))
    assert_months(read(wide(names[::-1], YEARS[::-1], range(12, 0, -1), corner="")))


def test_months_that_are_only_numbered_need_confirming(read):
    with pytest.warns(DataWarning, match='taken as months. Set step = "month"'):
        assert_months(read(wide(range(1, 13))))
    assert_months(read(wide(range(1, 13)), step="month"))


def test_months_with_unknown_names_run_on_from_start(read):
    assert_months(read(wide(FINNISH), step="month", start="2019-01-01"))


def test_a_year_may_stand_only_beside_its_first_month(read):
    rows = (f"{m.year if m.month == 1 else ''},{m.month},{mark(m)}" for m in MONTHS)
    assert_months(read(["year,month,x", *rows]))


def test_a_column_of_months_beside_the_days_of_a_year_is_no_time(read):
    rows = (f"{day.month},{day.day}.1,{day.day}.2" for day in DAYS[:365])
    assert by_day(read(["month,2018,2019", *rows]))["2019-03-09"] == 9.2


def test_totals_beside_and_below_the_months_are_left_out(read):
    series = read([*wide([*NAMES, "Total"], months=range(1, 14)), "Mean" + ",5" * 13])
    assert_months(series)
    assert "1 blank or with no time (line 5)" in series.read_as["rows"]


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("year,month", "%Y,%m"),
        ("Monat,Jahr", "%B,%Y"),
        ("month", "%Y-%m"),
        ("month", "%m/%Y"),
        ("month", "%Y%m"),
        ("TIME_PERIOD", "%YM%m"),
        ("when", "%b %Y"),
        ("", "%b-%y"),
        ("date", "%Y-%m-%d"),
        ("date", "%d/%m/%Y"),
        ("date", "%m/%d/%Y"),
        ("date", "%Y-%m-15"),
        ("year,month,day", "%Y,%m,%d"),
    ],
)
def test_a_month_in_each_row_in_any_order(read, header, style):
    rows = [f"{month:{style}},{mark(month)}" for month in MONTHS]
    by_month = [row for month in range(12) for row in rows[month::12]]
    for order in (rows, rows[::-1], by_month, random.Random(0).sample(rows, 36)):
        assert_months(read([f"{header},flow_gw", *order]))


def test_years_side_by_side_with_a_month_in_each_row(read):
    rows = [f"{name},{1901 + m},{2001 + m},{2101 + m}" for m, name in enumerate(NAMES)]
    rows = ["month,y,y,y".replace("y", "{}").format(*YEARS), *rows]
    assert_months(read(rows, first_row=2))
    bare = [row.split(",", 1)[1] for row in rows]
    assert_months(read(bare, first_row=2, step_hours=730))
    assert_months(read(rows, first_row=2, column="2020"), DAYS[DAYS.year == 2020])


def test_years_that_are_picked_take_the_days_of_their_new_places(read):
    series = by_day(read(wide(NAMES), years=[2021, 2019], start="2023-01-01"))
    assert (series["2023-03-01"], series["2024-02-29"], len(series)) == (2103, 1902, 731)
    with pytest.warns(DataWarning, match="do not follow one another"):
        read(wide(NAMES), years=[2019, 2021])


@pytest.mark.parametrize(
    ("header", "shift", "options"),
    [
        ("date", pd.offsets.MonthEnd(), {}),
        ("date", pd.offsets.MonthBegin(), {"stamps": "end"}),
        ("period_end", pd.offsets.MonthBegin(), {}),
        ("date", -pd.Timedelta(hours=1), {"stamps": "start"}),
    ],
)
def test_a_month_may_be_dated_by_its_end(read, header, shift, options):
    assert_months(read([f"{header},x", *(f"{m + shift},{mark(m)}" for m in MONTHS)], **options))


@pytest.mark.parametrize("unit", ["GWh", "GWh per month", "GWh/month"])
def test_a_month_s_energy_is_spread_over_its_own_days(read, unit):
    rows = (f"{m:%Y-%m},{mark(m) * 24 * m.days_in_month}" for m in MONTHS)
    assert_months(read([f"month,flow ({unit})", *rows]))


@pytest.mark.parametrize(
    "label",
    [str, lambda q: q.start_time, lambda q: q.end_time.date(), lambda q: f"Q{q.quarter} {q.year}"],
)
def test_quarters(read, label):
    quarters = pd.period_range("2019", periods=12, freq="Q")
    days = [(q.end_time - q.start_time).days + 1 for q in quarters]
    rows = (f"{label(q)},{q.quarter * 24 * n}" for q, n in zip(quarters, days, strict=True))
    assert by_day(read(["date,x_gwh", *rows])).tolist() == pytest.approx(list(DAYS.quarter))


def test_water_years_are_dated_by_start_or_by_both_their_years(read):
    months, days = MONTHS[9:33], DAYS[(DAYS >= "2019-10") & (DAYS < "2021-10")]
    rows = [",".join(map(str, mark(months[k : k + 12]))) for k in (0, 12)]
    header = ",".join(["year", *NAMES[9:], *NAMES[:9]])
    assert_months(read([header, f"2019/20,{rows[0]}", f"2020/21,{rows[1]}"]), days)
    long = [f"{(m + pd.DateOffset(months=3)).year},{m.month},{mark(m)}" for m in months]
    for lines in (
        [header, f"2020,{rows[0]}", f"2021,{rows[1]}"],
        ["year,month,x", *long],
        ["year,month,x", *long[::-1]],
        ["water year,month,x", *sorted(long, key=lambda row: int(row.split(",")[1]))],
    ):
        with pytest.raises(InputError, match=r"not seem to begin in January.*Set start"):
            read(lines)
        assert_months(read(lines, start="2019-10-01"), days)


@pytest.mark.parametrize(("header", "style"), [("year,week", "%G,%V"), ("time", "%G-W%V")])
def test_iso_weeks_begin_on_monday(read, header, style):
    mondays = pd.date_range("2018-12-31", "2021-12-27", freq="7D")
    rows = [f"{day:{style}},{day.day_of_year}" for day in mondays]
    for order in (rows, rows[::-1]):
        values = by_day(read([f"{header},x", *order]))
        assert values.index[0] == mondays[0]
        assert values.tolist() == list(np.repeat(mondays.day_of_year, 7))


def test_weeks_that_begin_afresh_each_year(read):
    expected = np.minimum((DAYS.day_of_year - 1) // 7 + 1, 52).tolist()
    weeks = [(year, week) for year in YEARS for week in range(1, 53)]
    dated = (f"{pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w - 1)},{w}" for y, w in weeks)
    row = ",".join(map(str, range(1, 53)))
    for lines, options in [
        (["year,week,x", *(f"{y},{w},{w}" for y, w in sorted(weeks, key=lambda k: k[1]))], {}),
        (["date,x", *dated], {}),
        (["year," + ",".join(f"W{w}" for w in range(1, 54)), *(f"{y},{row}," for y in YEARS)], {}),
        (["x", *(str(w) for _, w in weeks)], {"step": "week", "start": "2019-01-01"}),
    ]:
        assert by_day(read(lines, **options)).tolist() == expected


def test_week_53_is_a_rate_or_the_energy_of_its_days(read):
    def lines(unit, last):
        rows = (f"{y},{w},{168 if w < 53 else last}" for y in (2018, 2019) for w in range(1, 54))
        return [f"year,week,x ({unit})", *rows]

    for unit, last, mend in [("GWh", 24, "GWh/step"), ("GWh per week", 168, "GWh/week")]:
        assert read(lines(unit, last)).values == pytest.approx(np.ones(730))
        other = lines("GWh" if last == 168 else "GWh per week", last)
        with pytest.raises(InputError, match=r"line 54.*week 53 lasts a day or two"):
            read(other)
        assert read([row.replace("(GWh", "(") for row in other], unit=mend).values == pytest.approx(
            1
        )


def test_a_missing_year_is_refused_or_takes_the_mean_of_the_others(read):
    lines = wide(NAMES)
    lines[2] = "2020" + ",NA" * 12
    with pytest.raises(InputError, match=r"line 3.*12 missing.*2020-01-01.*climatology"):
        read(lines)
    with pytest.warns(DataWarning, match="other years' mean for 12 missing"):
        assert_months(read(lines, fill="climatology"))


def test_climatology_mends_days_too(read):
    rows = (f"{day:%F},{mark(day)}" for day in DAYS if not "2020-02" < f"{day:%F}" < "2020-05")
    with pytest.warns(DataWarning, match="other years' mean for 90 missing"):
        assert_months(read(["date,x", *rows], fill="climatology"))
    with pytest.raises(InputError, match=r"no other year has a value.*2019-01-03"):
        read(["date,x", *(f"2019-01-0{day},1" for day in (1, 2, 4, 5))], fill="climatology")


def weeks(*years, last=52):
    return [f"{year},{week},1" for year in years for week in range(1, last + 1)]


TWELVE = ["x", *"314159265358"]
FINNISH = [
    "tammi",
    "helmi",
    "maalis",
    "huhti",
    "touko",
    "kesä",
    "heinä",
    "elo",
    "syys",
    "loka",
    "marras",
    "joulu",
]
BARE = {"start": "2019-01-01", "step_hours": 24}


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["year,week,x", *weeks(2020, last=53)], {}, 'week 53 in 2020.*"iso_week"'),
        (
            ["year,week,x", *weeks(2013), *weeks(2014, last=53), *weeks(2015, 2016)],
            {},
            "53 in 2014",
        ),
        (["year,week,x", *weeks(2019, last=53)], {"step": "iso_week"}, "2019 has no ISO week 53"),
        (["year,week,x", "2019,0,1", *weeks(2019)], {}, "line 2: '0'.*no week from 1"),
        (["year,week,x", *weeks(2019)], {"step": "month"}, "counts weeks, but step"),
        (["year,month,x", "2019,1,1", "2019,13,1"], {}, "line 3: '13'.*no month"),
        (
            [
                "lake,year,week,x",
                *(f"{k},{row}{len(k)}" for k in ("a", "bb") for row in weeks(2019)),
            ],
            {},
            "several series.*lake",
        ),
        (
            ["date,x", "2019-03-01,1", "2019-06-01,2", "2019-09-01,3"],
            {},
            "3 month.s. apart.*stamps",
        ),
        (["date,x", "2018-12-31T23:00Z,1", "2019-01-31T23:00Z,2"], {}, "Set stamps"),
        (["date,x", "2019-01-01,1", "2019-01-02,2"], {"step": "month"}, "has its own dates"),
        (["date,x", "2019-01-01,1", "2019-02-01,2"], {"step_hours": 24}, "step_hours is 24"),
        (TWELVE, {"step": "month"}, "no years. Set start"),
        (TWELVE, {"step": "month", "start": "2019-01-15"}, "would begin on 2019-01-01"),
        (TWELVE, {"step": "month", "start": "2019-01-01 06:00"}, "would begin on 2019-01-01"),
        (TWELVE, {"step": "month", "step_hours": 730}, "both set the step"),
        (wide(NAMES), {"cumulative": True}, "Remove cumulative"),
        (
            wide(NAMES),
            {"column": "Jan", "step": "month", "start": "2019-01-01"},
            "not one step after",
        ),
        (wide(FINNISH), {"years": "all", **BARE}, "a year in each line"),
        (
            ["day,year,x", *(f"{d},{y},1" for d in range(1, 9) for y in YEARS)],
            {"column": "x", **BARE},
            'years = "all"',
        ),
        ([",a,,b", "day,2001,2002,2001,2002", "1,5,6,7,8"], {"years": "all"}, "several blocks"),
    ],
)
def test_what_cannot_be_dated_for_certain_is_refused(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(lines, **options)


def test_steps_that_only_resemble_months_are_said_to_drift(read):
    with pytest.warns(DataWarning, match='drift.*step = "month"'):
        assert read(TWELVE, start="2019-01-01", step_hours=730).step_hours == 730
