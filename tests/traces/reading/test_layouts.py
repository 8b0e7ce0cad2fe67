"""Headers, footers and rows of days, as other modelling tools write them."""

from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from tideover.fileio.errors import DataWarning, InputError
from tideover.traces.reading import read_series

SAMPLES = Path(__file__).parents[2] / "samples" / "layouts"
HOURLY = {"start": "2021-01-01", "step_hours": 1}
VALUES = [round(5 + 3 * np.sin(hour / 3), 2) for hour in range(1, 25)]


def rows(pattern):
    return [pattern.format(n=n, h=n - 1, x=x, y=2 * x) for n, x in enumerate(VALUES, 1)]


@pytest.mark.parametrize(
    ("file", "options", "mean", "start", "steps"),
    [
        ("sparse_first_column.csv", {"column": "North_MW", **HOURLY}, 0.546, "2021-01-01T00", 24),
        ("numbered_zones.csv", {"column": 5, "unit": "MW"}, 0.5465, "2021-01-01T00", 24),
        ("numbered_zones.csv", {"column": 1, **HOURLY}, 546.5, "2021-01-01T00", 24),
        ("years_as_columns.csv", {"column": 1992, **HOURLY}, 0.273, "2021-01-01T00", 24),
        ("years_as_columns.csv", {"column": 4, **HOURLY}, 0.273, "2021-01-01T00", 24),
        ("year_line_above_values.csv", {"first_row": 4, **HOURLY}, 0.546, "2021-01-01T00", 24),
        ("zone_in_metadata_rows.csv", {"column": "GHI"}, 546, "2021-01-01T06", 24),
        (
            "settings_block_no_dates.csv",
            {"column": "Output", **HOURLY},
            546e-9,
            "2021-01-01T00",
            24,
        ),
        ("typical_year.csv", {"start": "2021-01-31T12:00"}, 546e-6, "2021-01-31T12", 24),
        (
            "climate_year_column.csv",
            {"unit": "MW", "where": {"weather_year": 1995}, "start": "1995-01-01"},
            0.546,
            "1995-01-01T00",
            24,
        ),
        ("names_three_rows_up.txt", {"column": "zz_wind", **HOURLY}, 0.546, "2021-01-01T00", 24),
        ("day_by_hour.csv", {"unit": "MW"}, 0.517, "2021-01-01T00", 72),
        ("workbook.xls", {}, 2, "2024-01-13T00", 2),
        ("workbook.ods", {"sheet": "data"}, 2, "2024-01-13T00", 2),
    ],
)
def test_the_samples_read_right(file, options, mean, start, steps):
    series = read_series(SAMPLES / file, **options)
    assert (f"{series.start:%FT%H}", len(series.values), series.step_hours) == (start, steps, 1)
    assert series.values.mean() == pytest.approx(mean)


SETTINGS = ["Array report", *(f"Setting {i}:,{i + 0.5}" for i in range(30)), ",Jan,0", ""]
HEADERS = {
    "zones": (["Hour,1,2"], "{n},{x},{y}", "1"),
    "zones that do not count up": (["Hour,101,305"], "{n},{x},{y}", "101"),
    "years under titles": (
        ["Zone,DE", "Year,2030", "Day,Hour,1982.0,1983.0"],
        "1,{n},{x},{y}",
        1982,
    ),
    "years under a full row": (["Zone,DE,DE", "Hour,1989,1996"], "{n},{x},{y}", 1989),
    "the index of pandas": ([",0"], "{h},{x}", None),
    "the index and columns of pandas": ([",0,1"], "{h},{x},{y}", "0"),
    "settings": ([*SETTINGS, "Month,Day,Hour,Output"], "1,1,{h},{x}", "Output"),
    "settings as wide": (["Lat,Lon,Alt", "52,1,20", "Day,Hour,Output"], "1,{h},{x}", "Output"),
    "a name two rows up": (["step,wind,sun", "site,A,B"], "{n},{x},{y}", "wind"),
    "a name in parts": (["t,a,a,b", "t,p,q,p", "t,,,"], "{n},{y},{x},{y}", "q a"),
    "a last column with no unit": (
        ["DE,load,b,c,count", ",GW,GW,GW,", "index,,,,"],
        "{n},{x},{y},{y},0",
        "load",
    ),
    "years above units": (["Day,Hour,1991,1992", ",,GW,GW"], "1,{n},{x},{y}", 1991),
    "years beside labels": (["Target,2030", "t,1991,1992"], "t{n},{x},{y}", 1991),
    "a blank line among the names": (["load,sun,t", "", "GW,GW,", "x,x,n"], "{x},{y},{n}", "load"),
    "no header below settings": (["PLACE,Town,52,1", "PERIODS,1,1,Data"], "1,1,1,{n},0,{x}", 6),
    "dates with no year": (["time,load"], "01.01. {h:02}:00,{x}", "load"),
}


@pytest.mark.parametrize("form", HEADERS)
def test_no_part_of_a_header_is_read_as_data(read, form):
    header, pattern, column = HEADERS[form]
    series = read(header + rows(pattern), column=column, **HOURLY)
    assert series.values.tolist() == VALUES
    assert series.read_as["rows"].startswith("24 read, ")


@pytest.mark.parametrize(
    ("header", "pattern", "column"),
    [
        (["ZONE", "2021"], "{x}", None),
        (["2021", "load"], "{x}", None),
        (["1,2,3"], "{x},{y},{y}", 1),
        (["1991,1992"], "{x},{y}", 1991),
        (["Speed,Speed,Heat", "m/s,m/s,C", "80,100,80"], "{y},{x},{y}", "speed 100"),
        (["oops,1.5"], "{n},{x}", 2),
    ],
)
def test_a_row_of_numbers_is_left_out_only_with_a_warning(read, header, pattern, column):
    lines, first = header + rows(pattern), len(header) + 1
    with pytest.warns(DataWarning, match=f"left out 1 row.*first_row = {first} to confirm"):
        assert read(lines, column=column, **HOURLY).values.tolist() == VALUES
    assert read(lines, column=column, first_row=first, **HOURLY).values.tolist() == VALUES


def test_first_row_takes_back_a_value_that_looks_like_a_year(read):
    assert read(["x", "2021", *rows("{x}")], first_row=2, **HOURLY).values[0] == 2021
    with pytest.raises(InputError, match="no rows of numbers from first_row = 99"):
        read(rows("{x}"), first_row=99, **HOURLY)


def test_a_first_value_that_stands_apart_is_kept_with_a_warning(read):
    with pytest.warns(DataWarning, match="line 2 stands far.*or 3 if it is part of the header"):
        assert read(["speed", "100", *rows("{x}")], **HOURLY).values[0] == 100


@pytest.mark.parametrize(
    "lines",
    [
        ["a,b,c", "1,2,3", "5,1,7", "2,2,2"],
        ["1,2,3", "4,5,6", "7,8,9"],
        ["2000,2000", "1990,2010", "1950,2030"],
        ["load", "2000", *(str(2000 + 40 * x) for x in np.sin(np.arange(1, 30)))],
        ["load", "0", *(str(5000 + x) for x in VALUES)],
    ],
)
def test_first_values_that_only_resemble_names_are_data(read, lines):
    count = sum(line[0].isdecimal() for line in lines)
    assert len(read(lines, column=1, **HOURLY).values) == count


@pytest.mark.parametrize("filled", [1, 3, 23])
def test_another_column_that_ends_early_cuts_nothing(read, filled):
    lines = [f"{n if n <= filled else ''},{x}" for n, x in enumerate(VALUES, 1)]
    assert read(["tier,load", *lines], column="load", **HOURLY).values.tolist() == VALUES


def test_without_times_a_blank_value_is_a_gap_and_shifts_nothing(read):
    with pytest.raises(InputError, match="line 3: 1 missing value"):
        read(["tier,step,load", "9,1,5", ",2,", ",3,7"], column="load", **HOURLY)
    with pytest.warns(DataWarning, match="trimmed missing values, 2 at the end"):
        read(["tier,step,load", "9,1,5", ",2,6", ",3,7"], column="tier", **HOURLY)


@pytest.mark.parametrize("pattern", ["{n},{x}", "t{n},{x}", "step,{x}"])
def test_a_total_is_no_step(read, pattern):
    series = read(["t,load", *rows(pattern), "", "Totals,99"], column="load", **HOURLY)
    assert series.values.tolist() == VALUES
    assert "2 blank, or a title or footer (from line 26)" in series.read_as["rows"]


@pytest.mark.parametrize(
    ("above", "below", "message"),
    [
        ([], [f",{sum(VALUES):.2f}"], "line 26: left out 1 last row"),
        ([], ["Peak,8"], "line 26: left out 1 row.*'Peak'"),
        (["Tariff,6.5"], [], "line 2: left out 1 row.*'Tariff'"),
    ],
)
def test_any_other_row_with_a_value_is_left_out_with_a_warning(read, above, below, message):
    with pytest.warns(DataWarning, match=message):
        series = read(["t,load", *above, *rows("t{n},{x}"), *below], column="load", **HOURLY)
    assert series.values.tolist() == VALUES


def test_a_damaged_cell_in_another_column_costs_no_row(read):
    lines = ["step,load", "#REF!,7", *rows("{n},{x}")]
    assert read(lines, column="load", **HOURLY).values.tolist() == [7, *VALUES]


def test_labels_of_no_one_pattern_cost_no_row(read):
    lines = ["t,load", "night,1", "h2,2", "noon,3", "h4,4", "h5,5", "h6,6", "dusk,7"]
    assert read(lines, **HOURLY).values.tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_every_line_is_accounted_for(read):
    data = [f"2024-01-13 0{hour}:00,{area},{hour}" for hour in range(3) for area in "AB"]
    lines = ["Title", "time,area,load", *data[:2], "# checked", *data[2:], "Total,A,3"]
    assert read(lines, where={"area": "A"}).read_as["rows"] == (
        "3 read, 2 above the data (from line 1), 1 comments (line 5), "
        "3 of other series (from line 4), 1 blank or with no time (line 10)"
    )


@pytest.mark.parametrize(
    ("notes", "hours"),
    [
        (["Place,Time Zone,Local Time Zone", "Town,0,-7"], 0),
        (["Place,Height,tz", "Town,,5.5"], -5.5),
        (["Site,12,Site Timezone,-7,Data Timezone,-6.0"], 6),
        (["# Time zone: -3"], 3),
        (['700001,"A PLACE",NC,-5.0,36.1,-79.9,273'], 5),
        (["Time Zone,Height", "n/a,5"], 0),
    ],
)
def test_a_zone_may_be_a_number_among_the_settings(read, notes, hours):
    series = read([*notes, "time,x", *rows("2021-01-01 {h:02}:00,{x}")])
    assert (series.start - datetime(2021, 1, 1, tzinfo=UTC)).total_seconds() == hours * 3600


@pytest.mark.parametrize(
    ("notes", "gw"),
    [
        ('# {"params": {"lat": "1", "capacity": "3.5", "tilt": "35"}}', 3.5e-6),
        ('"# {""lat"": ""1"""," ""capacity"": ""2"""," ""tilt"": ""35""}"', 2e-6),
        ("DC System Size (MW):,4", 4e-3),
        ("Installed capacity: 100", None),
        ("Capacity Factor (%),17", None),
    ],
)
def test_the_size_of_the_plant_is_taken_only_with_its_unit(read, notes, gw):
    series = read([notes, "time,output (kW)", *rows("2021-01-01 {h:02}:00,{x}")])
    assert series.capacity_gw == (gw and pytest.approx(gw))


def clock(minutes):
    return f"{minutes // 60 % 24}:{minutes % 60:02}"


@pytest.mark.parametrize(
    "names",
    [
        [str(hour) for hour in range(24)],
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"Hour {hour} (GW)" for hour in range(1, 25)],
        [f"{hour % 12 or 12} {'AP'[hour // 12]}M" for hour in range(24)],
        [clock(30 * n) for n in range(1, 49)],
        [f"{clock(15 * n)}-{clock(15 * n + 15)}" for n in range(96)],
    ],
    ids=lambda names: names[0],
)
def test_a_day_in_each_row_is_read_along_the_rows(read, names):
    values = np.arange(3 * len(names)).reshape(3, -1)
    lines = [f"A,2021-03-0{i + 1},{','.join(map(str, day))},9" for i, day in enumerate(values)]
    series = read([f"Site,Date,{','.join(names)},Total", *lines[::-1]])
    assert series.values.tolist() == values.ravel().tolist()
    assert (series.start.day, series.start.hour, series.step_hours) == (1, 0, 24 / len(names))


@pytest.mark.parametrize(("date", "hours"), [("2021-03-2", 23), ("2021-10-3", 25)])
def test_a_row_of_hours_may_be_short_or_long_when_clocks_change(read, date, hours):
    first, lines, count = 7 if hours == 23 else 0, [], 0
    for day, length in enumerate([24, hours], first):
        cells = [str(count + i) if i < length else "" for i in range(25)]
        lines.append(",".join([f"{date}{day}", *cells]))
        count += length
    header = ",".join(["Date", *(f"H{hour}" for hour in range(1, 26))])
    assert read([header, *lines], timezone="Europe/Rome").values.tolist() == list(range(count))


def test_rows_of_days_with_no_year_take_the_stated_start(read):
    lines = [f"1,{day}," + ",".join([str(day)] * 24) for day in (1, 2)]
    header = "Month,Day," + ",".join(map(str, range(1, 25)))
    assert read([header, *lines], start="2021-01-01").values.tolist() == [1] * 24 + [2] * 24


@pytest.mark.parametrize(
    ("first", "name", "stamp"),
    [("time", "{}", "2021-01-01 0{}:00"), ("date", "zone{}", "2021-01-0{}"), ("step", "{}", "{}")],
)
def test_twenty_four_zones_are_not_hours(read, first, name, stamp):
    header = ",".join([first, *(name.format(zone) for zone in range(1, 25))])
    with pytest.raises(InputError, match=r"columns of numbers. Set column"):
        read([header, *(stamp.format(n) + ",5.5" * 24 for n in (1, 2, 3))], **HOURLY)


def test_several_columns_are_added_up_in_one_unit(read):
    lines = ["time,a (MW),b (GW),c", *rows("2021-01-01 {h:02}:00,{x},{y},1")]
    series = read(lines, column=["a", "b"])
    assert series.values == pytest.approx(np.array(VALUES) * 2.001)
    assert series.column == "a (MW) + b (GW)"
    with pytest.raises(InputError, match=r"cannot be added up.*'c'.*no unit"):
        read(lines, column=["a", "c"])
    with pytest.raises(InputError, match="one column twice"):
        read(lines, column=["a", 2])


TWO_BANDS = {"where": {"band": ["in offpeak", "in peak"]}}
IRISH = {"timezone": "Europe/Dublin", "stamps": "end"}
METERED = {"unit": "kWh", "timezone": "UTC+10", "where": {"1": 300}}
WIND = {"column": "Wind", "unit": "MW", **HOURLY}
KINDS = {
    "running_total.csv": ({"cumulative": True}, 32, "2021-05-03T00", 2.058125e-06, None),
    "series_under_two_labels.csv": (TWO_BANDS, 28, "2021-09-06T00", 7.623571e-07, None),
    "event_time_column.csv": ({}, 30, "2021-03-13T00", 0.02135417, None),
    "second_table_below.txt": (WIND, 24, "2021-01-01T00", 0.600625, "line 29 heads a second table"),
    "zone_in_location_line.epw": ({"column": 14, **HOURLY}, 24, "2021-01-01T07", 402.125, None),
    "extra_row_between_steps.csv": ({}, 36, "2021-06-14T04", 4.051083, "line 10.*1 extra row"),
    "day_heading_rows.csv": ({}, 48, "2021-04-13T00", 6.980729, None),
    "end_stamps_sorted_clock_change.csv": (IRISH, 24, "2021-10-30T23", 0.0004796667, None),
    "typed_records_day_rows.csv": (METERED, 192, "2021-05-09T14", 9.939375e-07, "48 numbers"),
    "year_and_day_number.csv": ({"column": "inflow"}, 30, "2020-12-15T00", 10.73889, None),
}


@pytest.mark.parametrize("file", KINDS)
def test_the_files_of_meters_and_operators_read_right(file):
    options, steps, start, mean, warning = KINDS[file]
    with pytest.warns(DataWarning, match=warning) if warning else nullcontext():
        series = read_series(SAMPLES / file, **options)
    assert (f"{series.start:%FT%H:%M}", len(series.values)) == (f"{start}:00", steps)
    assert series.values.mean() == pytest.approx(mean, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*48 numbers")
@pytest.mark.parametrize(
    ("file", "options", "words"),
    [
        ("running_total.csv", {}, "cumulative = true"),
        ("running_total.csv", {"cumulative": True, "unit": "kW"}, "totals of energy"),
        ("event_time_column.csv", {"cumulative": True}, "falls at 2021-03-14"),
        ("typed_records_day_rows.csv", {}, 'where = { "1" = "300" }'),
    ],
)
def test_a_refusal_names_the_option(file, options, words):
    with pytest.raises(InputError, match=words):
        read_series(SAMPLES / file, **options)


def test_a_gap_in_running_totals_loses_no_energy(read):
    lines = ["hour ending,kWh", "2021-01-01 01:00,10", "2021-01-01 02:00,11", "2021-01-01 04:00,17"]
    with pytest.warns(DataWarning, match="interpolated"):
        series = read(lines, cumulative=True, fill="interpolate")
    assert (series.start.hour, series.values * 1e6) == (1, pytest.approx([1, 3, 3]))


@pytest.mark.parametrize("peak", ["{}:30", "{}"])
def test_the_time_of_a_daily_peak_is_not_the_time_of_the_row(read, peak):
    lines = [f"2021-01-0{day},{peak.format(day * 5 % 7 + 12)},24" for day in range(1, 8)]
    series = read(["date,peak hour,GWh", *lines], column="GWh")
    assert (series.start.hour, series.step_hours, series.values.tolist()) == (0, 24, [1] * 7)


@pytest.mark.parametrize("time_column", [(), ("year", "doy", "hour")])
def test_a_year_and_a_day_number_take_an_hour_too(read, time_column):
    lines = ["year,doy,hour,load", *rows("2020,366,{h},{x}")]
    assert read(lines, time_column=time_column).start == datetime(2020, 12, 31, tzinfo=UTC)
    with pytest.raises(InputError, match="no date 2021-366"):
        read([line.replace("2020", "2021") for line in lines], time_column=time_column)


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        (["n,Import T1 kWh"], "GW"),
        (["UOM,kWh", "", "n,load"], "GW"),
        (["n,Wind 10 MW"], None),
        (["n,load x1000 kW"], None),
    ],
)
def test_a_unit_is_told_from_a_size(read, head, unit):
    assert read([*head, *rows("{n},{x}")], column=2, **HOURLY).unit == unit


@pytest.mark.parametrize("name", ["Use (K Wh)", "Use in kilo watt hours"])
def test_a_prefix_may_stand_apart_from_its_unit(read, name):
    assert read([name, "2", "1"], **HOURLY).values.tolist() == [2e-6, 1e-6]


@pytest.mark.parametrize("order", [list, sorted])
def test_undated_series_under_labels_are_not_joined_unless_asked(read, order):
    body = [line for name in "abc" for line in rows("{n:02}," + name + ",{x}")]
    lines, options = ["hour,plant,MW", *order(body)], {"column": "MW", **HOURLY}
    with pytest.raises(InputError, match=r'several series.*"plant" = "a".*a, b, c'):
        read(lines, **options)
    with pytest.warns(DataWarning, match="several series"):
        read([line.partition(",")[2] for line in lines], **options)
    assert len(read(lines, where={"plant": "b"}, **options).values) == 24
    assert len(read(lines, where={"plant": list("abc")}, **options).values) == 72
    assert len(read(["hour,day,MW", *body], **options).values) == 72


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
@pytest.mark.parametrize("across", [False, True])
def test_a_workbooks_24_00_is_a_time_of_day(tmp_path, across, epoch):
    book, hours, day = openpyxl.Workbook(), [n / 24 for n in range(1, 25)], datetime(2021, 5, 1)
    book.epoch, sheet = epoch, book.active
    down = [["Date", "Time", "Load"], *zip([day] * 24, hours, VALUES, strict=True)]
    for row in [["Date", *hours], [day, *VALUES]] if across else down:
        sheet.append(row)
    for cell in (sheet[1] if across else sheet["B"])[1:]:
        cell.number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    series = read_series(tmp_path / "a.xlsx")
    assert (series.start, series.values.tolist()) == (day.replace(tzinfo=UTC), VALUES)
