"""A guess that changes values or times needs evidence that is tied to the column."""

import csv
from pathlib import Path

import numpy as np
import pytest

from tideover.fileio.errors import DataWarning, InputError
from tideover.traces.reading import Series, read_series
from tideover.traces.recipes.series import check_demand

SAMPLES = Path(__file__).parents[2] / "samples" / "layouts"
BARE = {"start": "2030-01-01", "step_hours": 1}
LOAD = [5, 9, 4, 7, 3, 8]
UNEVEN = [0, 14, 2, 0, 5, 11]


def cells_of(name, first=1):
    return list(csv.reader((SAMPLES / name).read_text().splitlines()))[first:]


def dated(series):
    return f"{series.start:%F %H:%M}", series.step_hours, pytest.approx(series.values.tolist())


def test_hours_of_rain_are_not_the_time_of_day():
    series = read_series(SAMPLES / "duration_column.csv", column="sun (MWh)")
    values = [int(row[2]) / 24_000 for row in cells_of("duration_column.csv")]
    assert dated(series) == ("2020-03-01 00:00", 24, values)


@pytest.mark.parametrize("name", ["sun hours", "wave period", "down time", "hour", "blocks lost"])
@pytest.mark.parametrize("numbers", [UNEVEN, [f"{n}.0" for n in UNEVEN], [12] * 6, [0, 24] * 3])
def test_a_column_that_does_not_divide_the_days_is_not_their_time(read, name, numbers):
    rows = [f"2020,3,{k + 1},{numbers[k]},{LOAD[k]}" for k in range(6)]
    series = read([f"year,month,day,{name},load", *rows], column="load")
    assert dated(series) == ("2020-03-01 00:00", 24, LOAD)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("hour,min", "{h},{n}"),
        ("hour,minutes", "{h},{n}"),
        ("sun time,hour", "{m},{h}"),
        ("dawn,clock", "06:30,{h:02}:00"),
        ("length,hour", "01:00,{h}"),
        ("hour,day ahead", "{h},3{n:02}00.5"),
    ],
)
def test_the_time_of_day_is_the_column_that_divides_the_days(read, names, cells):
    rows = [
        f"2020-03-0{1 + k // 24},{cells.format(h=k % 24, n=UNEVEN[k % 6], m=k * 7 % 60)},{k % 7}"
        for k in range(48)
    ]
    series = read([f"date,{names},load", *rows], column="load")
    assert dated(series) == ("2020-03-01 00:00", 1, [k % 7 for k in range(48)])


def test_a_load_as_large_as_a_spreadsheets_date_is_no_date(read):
    rows = [f"3{n:02}00,{load}" for n, load in zip(UNEVEN, LOAD, strict=True)]
    series = read(["day ahead,load", *rows], column="load", **BARE)
    assert dated(series) == ("2030-01-01 00:00", 1, LOAD)


@pytest.mark.parametrize(
    ("names", "cells"), [("send time,site", "a"), ("time UTC,time zone", "Asia/Tokyo")]
)
def test_times_are_not_moved_by_words_about_something_else(read, names, cells):
    rows = [f"2020-03-01 0{k}:00,{cells},{LOAD[k]}" for k in range(6)]
    assert dated(read([f"{names},load", *rows])) == ("2020-03-01 00:00", 1, LOAD)


def test_the_unit_of_another_column_changes_nothing():
    series = read_series(SAMPLES / "units_of_other_columns.csv", column="Sun")
    values = [int(row[6]) for row in cells_of("units_of_other_columns.csv", 3)]
    assert (series.unit, *dated(series)) == (None, "2022-06-01 00:00", 1, values)


@pytest.mark.parametrize(
    ("above", "name", "unit", "scale"),
    [
        (["Damp units: %"], "sun", None, 1),
        (["Humidity values in %"], "sun", None, 1),
        (["Site,Heat units,Damp units", "here,c,%"], "sun", None, 1),
        (["Sun units: W/m2", "Unit: %"], "sun", None, 1),
        (["Unit: MW"], "sun (W/m2)", None, 1),
        (["Unit,%,MW"], "sun", "GW", 1e-3),
        (["Damp units: %", "Sun units: kW"], "sun", "GW", 1e-6),
        (["Damp units: %", "Unit: kW"], "sun", "GW", 1e-6),
        (["Report. All values are in MW."], "sun", "GW", 1e-3),
        (["Sun values in MW"], "sun", "GW", 1e-3),
        (["Energy unit: MWh"], "sun", "GW", 1e-3),
        ([], "sun 90 %", None, 1),
        ([], "sun [% of MW]", None, 1),
        ([], "CF Industries [MW]", "GW", 1e-3),
        ([], "sun 2020 %", "capacity_factor", 0.01),
    ],
)
def test_a_unit_must_be_of_this_column_or_of_all(read, above, name, unit, scale):
    rows = [f"2020-03-01 0{k}:00,{UNEVEN[k]},{LOAD[k]}" for k in range(6)]
    series = read([*above, f"time,damp,{name}", *rows], column=name)
    assert (series.unit, series.values) == (unit, pytest.approx(np.multiply(LOAD, scale)))


@pytest.mark.parametrize(
    ("names", "cells"), [("damp,unit,sun,unit", "{},%,{},MW"), ("unit,damp,unit,sun", "%,{},MW,{}")]
)
def test_each_column_of_units_serves_its_neighbour(read, names, cells):
    rows = [f"2020-03-01 0{k}:00,{cells.format(UNEVEN[k], LOAD[k])}" for k in range(6)]
    assert read([f"time,{names}", *rows], column="sun").values * 1000 == pytest.approx(LOAD)


def test_the_size_of_a_battery_is_not_that_of_the_plant(read):
    rows = ["time,sun [kW]", *(f"2020-03-01 0{k}:00,{LOAD[k]}" for k in range(6))]
    assert read(["Battery size (kW): 5", *rows]).capacity_gw is None
    both = read(["Battery size (kW): 5", "Array size (kW): 10", *rows])
    assert both.capacity_gw == pytest.approx(1e-5)


def test_the_repeated_hour_may_stand_at_the_end_of_its_row():
    days = np.array(cells_of("day_rows_split_date.csv"), float)[:, 3:] / 1e6
    long_day = [*days[2, :12], *days[2, 96:], *days[2, 12:96]]
    values = [*days[:2, :96].ravel(), *long_day, *days[3:, :96].ravel()]
    series = read_series(SAMPLES / "day_rows_split_date.csv", unit="kW", timezone="Europe/Brussels")
    assert dated(series) == ("2021-10-28 22:00", 0.25, values)
    with pytest.raises(InputError, match="repeated on a day when clocks change"):
        read_series(SAMPLES / "day_rows_split_date.csv", unit="kW")


@pytest.mark.parametrize("padding", ["", "0"])
@pytest.mark.parametrize("repeated", [0, 99])
@pytest.mark.parametrize("names", [[1, 2, "3A", "3B", *range(4, 25)], range(1, 26)])
def test_the_extra_hour_counts_only_when_clocks_go_back(read, names, repeated, padding):
    day = [k % 5 + 1 for k in range(24)]
    long, extra = [*day[:3], repeated, *day[3:]], 3 if "3B" in names else 24
    usual = [*day[:extra], padding, *day[extra:]]
    rows = ["date", *names], ["2021-10-30", *usual], ["2021-10-31", *long], ["2021-11-01", *usual]
    series = read([",".join(map(str, row)) for row in rows], timezone="Europe/Oslo")
    assert dated(series) == ("2021-10-29 22:00", 1, day + long + day)


@pytest.mark.parametrize("order", [(2, 0, 1), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 1, 0)])
def test_series_in_one_table_need_where_in_any_order(read, order):
    rows = sorted(cells_of("interleaved_series.csv"), key=lambda row: [row[i] for i in order])
    lines = ["plant,timeslice,year,factor", *map(",".join, rows)]
    with pytest.raises(InputError, match=r'where = \{ "plant" = "river" \}'):
        read(lines, column="factor", **BARE)


def test_where_picks_one_of_interleaved_series():
    file, keys = SAMPLES / "interleaved_series.csv", BARE | {"column": "factor", "step_hours": 1460}
    with pytest.raises(InputError, match=r'where = \{ "plant" = "wind" \}'):
        read_series(file, **keys)
    series = read_series(file, where={"plant": "wind", "year": 2030}, **keys)
    assert dated(series) == ("2030-01-01 00:00", 1460, [0.51, 0.18, 0.2, 0.32, 0.44, 0.11])


def test_a_row_is_not_lost_in_silence_to_a_slip_in_its_label(read):
    lines = ["plant,factor", "wind.,0.5", "wind,0.2", "wind,0.3", "river,0.1"]
    with pytest.warns(DataWarning, match=r"left out the rows with 'wind\.'"):
        read(lines, where={"plant": "wind"}, **BARE)
    assert read(lines, where={"plant": ["wind", "wind."]}, **BARE).values.tolist() == [
        0.5,
        0.2,
        0.3,
    ]


def test_a_label_of_the_hours_does_not_make_several_series(read):
    rows = [f"{k % 24},{'day' if 7 <= k % 24 < 22 else 'night'},{k % 7}" for k in range(72)]
    assert len(read(["hour,band,load", *rows], column="load", **BARE).values) == 72


def test_no_fill_is_advised_that_would_invent_most_of_the_values(read):
    rows = ["time,load", *(f"2020-03-0{d} 0{h}:00,{h + d}" for d in (1, 2, 3) for h in (0, 1))]
    for keys in [{}, {"fill": "interpolate", "max_gap_hours": 2}]:
        with pytest.raises(InputError, match=r"44 missing .* most of the 50 steps") as refusal:
            read(rows, **keys)
        assert not any(key in str(refusal.value) for key in ("interpolate", "max_gap_hours"))
    with pytest.warns(DataWarning, match="interpolated 44 .* most of the 50 steps"):
        series = read(rows, fill="interpolate")
    with pytest.warns(DataWarning, match=r"zero in 3 step.*UTC\. Check the column\.$"):
        check_demand(Series(np.array([0.0, 0, 0, 1]), series.start, 1), "load")
