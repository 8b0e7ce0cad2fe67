"""Finding the table in a text file, and the numbers and unit in a column."""

import cProfile
import pstats
from datetime import datetime

import pytest

from tideover.fileio.errors import DataWarning, InputError
from tideover.traces import Trace
from tideover.traces.recipes.assembly import Availability, with_named_series

PLAIN = "time,load\n2024-01-13 00:00,1.5\n2024-01-13 01:00,2.5\n2024-01-13 02:00,4\n"
BARE = {"start": "2024-01-13", "step_hours": 1}


def hourly(cells, separator=",", header="load"):
    rows = [f"2024-01-13 {hour:02}:00{separator}{cell}" for hour, cell in enumerate(cells)]
    return [f"time{separator}{header}", *rows]


SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.encode("utf-16"),
    "utf16 unmarked": PLAIN.encode("utf-16-be"),
    "utf32": PLAIN.encode("utf-32"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned with spaces": PLAIN.replace(",", "    "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "upper case": PLAIN.upper(),
    "padding": PLAIN.replace(",", " , ").replace("\n", " \n"),
    "quotes after spaces": PLAIN.replace(",", ', "').replace("\n", '"\n'),
    "trailing separators": PLAIN.replace("\n", ",,,\n"),
    "separator after data only": PLAIN.replace("5\n", "5,\n").replace("4\n", "4,\n"),
    "empty first column": "," + PLAIN.replace("\n", "\n,"),
    "empty rows": "\n,\n" + PLAIN.replace("\n", "\n\n,\n"),
    "titles": "Load report, 2024\nFrom,2024-01-13\nLatitude,52.1\n\n" + PLAIN,
    "a date as the title": "2024-01-14\n" + PLAIN,
    "comments": "# a, b; c\n" + PLAIN.replace("2.5\n", "2.5\n# checked,3\n"),
    "footers": PLAIN + "\nTotal,8\nSource: the grid operator, 2024\n(3 rows)\n",
    "a date in the footer": PLAIN + "Exported 2024-05-01,by hand\n",
    "header repeated": PLAIN.replace("1.5\n", "1.5\ntime,load\n"),
    "header in a comment": "# " + PLAIN,
    "row of types": "H,time,load\nH,time,Number\n" + PLAIN[10:].replace("2024", "D,2024"),
    "row of units": PLAIN.replace("load\n", "load\n,GW\n"),
    "line break in the header": PLAIN.replace("load", '"load\n(GW)"'),
    "line break in a note": PLAIN.replace("load", "load,note").replace("2.5", '2.5,"a\nb"'),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_same_table_reads_the_same_however_it_was_saved(read, form):
    series = read(SAVED[form], column="load")
    assert series.values.tolist() == [1.5, 2.5, 4]
    assert (series.start.isoformat(), series.step_hours) == ("2024-01-13T00:00:00+00:00", 1)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Éolien", "cp1252"), ("Obciążenie", "cp1250"), ("Größe", "cp850"), ("Потребление", "cp1251")],
)
def test_a_column_is_found_by_name_in_a_legacy_code_page(read, name, encoding):
    text = "\n".join(hourly(["7,1", "8,2"], header=f"{name},other"))
    assert read(text.encode(encoding), column=name).values.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("x,Total  Load [MW] - BZN", "total load"),
        ("x,y", "3"),
        ("2019,2020", "2020"),
        ("x,ND", "nd"),
    ],
)
def test_a_column_is_chosen_by_loose_name_or_position(read, header, column):
    series = read(hourly(["1,7", "2,8"], header=header), column=column)
    assert series.values[1] / series.values[0] == pytest.approx(8 / 7)


@pytest.mark.parametrize(
    "text",
    ["5\n6\n7\n", "load\n5\n6\n7\n\n", "Title\n\nload\n5\n6\n7\nEnd\n", ",load\n0,5\n1,6\n2,7\n"],
)
def test_bare_numbers_take_the_stated_start_and_step(read, text):
    series = read(text, start="2024-07-01", step_hours=0.5, timezone="Europe/London")
    assert series.values.tolist() == [5, 6, 7]
    assert (series.start.isoformat(), series.step_hours) == ("2024-06-30T23:00:00+00:00", 0.5)


def test_a_bare_column_may_have_decimal_commas(read):
    assert read("load\n5,5\n6,25\n", **BARE).values.tolist() == [5.5, 6.25]
    assert read("5,5\n6,25\n", decimal=",", **BARE).values.tolist() == [5.5, 6.25]


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (['"1,234.5"', "-2"], ","),
        (['"1234,5"', "-2"], ","),
        (["1.234,5", "-2"], ";"),
        (["1,234.5", "(2)"], ";"),
        (["1 234,5", "\u22122"], ";"),
        (["1\xa0234,50", "2-"], "\t"),
        (["1'234.5", "-2.0"], ";"),
        (["+1.2345E3", '="-2"'], ","),
    ],
)
def test_numbers_are_read_in_each_style(read, cells, separator):
    assert read(hourly(cells, separator)).values.tolist() == [1234.5, -2]


def test_a_doubtful_mark_is_settled_by_other_values_or_by_the_option(read):
    both = hourly(["1.234;0,5", "2.345;1"], ";", "load;other")
    assert read(both, column="load").values.tolist() == [1234, 2345]
    assert read(hourly(["1.230", "987"], ";")).values.tolist() == [1230, 987]
    assert read(hourly(["1,234", "2,345"], "\t"), decimal=",").values.tolist() == [1.234, 2.345]


@pytest.mark.parametrize(
    ("cells", "separator", "first"),
    [(['"1,234"', '"2,345"'], ",", 1234), (["1,234"] * 2, ";", 1.234)],
)
def test_a_mark_that_only_custom_settles_gives_a_warning(read, cells, separator, first):
    with pytest.warns(DataWarning, match="could be 1234 or 1.234.*Set decimal"):
        assert read(hourly(cells, separator)).values[0] == first


@pytest.mark.parametrize(
    ("header", "gw"),
    [
        ("load [MW]", 1e-3),
        ("demand_gw", 1),
        ("Output (kW)", 1e-6),
        ("Power (W)", 1e-9),
        ("GrossConsumptionMWh", 4e-3),
        ("Load 2024 GWh", 4),
        ("load (MWh/h)", 1e-3),
        ("load (MWh per quarter hour)", 4e-3),
        ("load (GWh/d)", 1 / 24),
    ],
)
def test_the_unit_in_a_header_converts_to_gw(read, header, gw):
    series = read([f"time,{header}", "2024-01-13 00:00,8", "2024-01-13 00:15,8"])
    assert series.unit == "GW"
    assert series.values == pytest.approx([8 * gw] * 2)


@pytest.mark.parametrize(
    "header",
    ["load", "Price (EUR/MWh)", "sun (W/m2)", "wind 100 MW", "zone_W", "MW or GW", "Gwynedd"],
)
def test_a_unit_is_never_guessed(read, header):
    series = read(hourly([40000, 41000], header=header))
    assert series.unit is None
    assert series.values.tolist() == [40000, 41000]


@pytest.mark.parametrize(
    "lines",
    [
        ["Unit: MW", *hourly([5, 6])],
        ["# Units: time in UTC, load in MW, wind in kW", *hourly([5, 6])],
        hourly(["5,megawatthours", "6,megawatthours"], header="load,value-units"),
        hourly(["5 MW", "6 MW"]),
    ],
)
def test_the_unit_may_stand_elsewhere_in_the_file(read, lines):
    assert read(lines).values == pytest.approx([0.005, 0.006])


def test_percentages_become_capacity_factors(read):
    series = read(hourly(["50%", "25%"]))
    assert (series.unit, series.values.tolist()) == ("capacity_factor", [0.5, 0.25])


@pytest.mark.parametrize(
    ("lines", "options", "message", "values"),
    [
        (hourly([5, 6], header="x [MW]"), {"unit": "gw"}, "says MW, but it is read as gw", [5, 6]),
        (hourly([0.5, 6]), {"unit": "cf"}, "capacity factor should lie between", [0.5, 6]),
        (hourly([5, -999]), {}, "set missing = -999", [5, -999]),
        ([*hourly([5, 6]), ",11"], {}, "line 4: left out 1 last row", [5, 6]),
        (hourly(["5,1", "6,1", "7"], header="a,b"), {"column": "a"}, "line 4.*fewer", [5, 6, 7]),
    ],
)
def test_what_is_doubtful_gives_a_warning(read, lines, options, message, values):
    with pytest.warns(DataWarning, match=message):
        assert read(lines, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        ("time,load\n", {}, "no rows of numbers"),
        ("<!DOCTYPE html><p>1</p>", {}, "web page"),
        (PLAIN, {"column": "laod"}, "no column 'laod'.*Did you mean 'load'"),
        (PLAIN.replace("load", "Ветер MW"), {"column": "Спрос MW"}, "no column"),
        (PLAIN, {"column": "time"}, "holds times"),
        (PLAIN, {"unit": "MVh"}, "Unknown unit 'MVh'. Did you mean 'MWh'"),
        (PLAIN, {"encoding": "klingon"}, "Set encoding"),
        (PLAIN, {"colum": "load"}, "Did you mean 'column'"),
        (PLAIN, {"step_hours": 2}, "has its own times, 1 h apart"),
        (PLAIN, {"start": "2020-01-01"}, "has its own times, from 2024"),
        (PLAIN, {"max_gap_hours": 2}, "needs fill"),
        (PLAIN, {"sheet": "a"}, "Remove sheet"),
        (hourly(["1,2", "3,4"], header="a,b"), {}, "Set column. Choose from: a, b"),
        (hourly(["1,2", "3,4"], header="a,a"), {"column": "a"}, "Set column to a position"),
        (hourly([1, "1O", 3]), {}, "line 3: '1O' in column 'load' is not a number"),
        (hourly([1, "inf", 3]), {}, "line 3.*infinite"),
        (hourly(["1.5", "2.5", "3,5"], ";"), {}, "line 4.*with a decimal point"),
        (hourly(["1,234", "2,345"], "\t"), {}, "could be 1234 or 1.234.*Set decimal"),
        (hourly(["1.234", "2.345"], ";"), {}, "Set decimal"),
        (["t\tload", "13.01.2024\t1.234", "14.01.2024\t2.345"], {}, "Set decimal"),
        (hourly([1, "2,5", 3]), {}, "line 3 has more cells"),
        (hourly(["1,5", "2,5"]), {"column": "load"}, "line 2 has more cells"),
        (hourly(["1,a", "2,a", '3,"a', "4,a"], header="x,note"), {}, "quote.*never closed"),
        (hourly(["1,MW", "2,GW"], header="x,unit"), {}, "several units"),
        (PLAIN.replace("2024-01-13 01:00", "oops"), {}, "line 3 has a value, but 'oops'"),
        (PLAIN.replace("2024-01-13 00:00", "oops"), {}, "line 2 has a value, but 'oops'"),
        (PLAIN.replace("2024-01-13 02:00", "2024-0"), {}, "line 4 has a value"),
        ("5\n6\n", {}, "set start .* and step_hours"),
        ("5\n6\n", {"start": "May", "step_hours": 1}, "start must be a time"),
        ("load\n1\n2\nabc\n3\n4\n5\n", BARE, "line 4: 'abc'"),
        ("load\n1\n\n3\n4\n", BARE, "line 3: 1 missing value"),
    ],
)
def test_a_fault_is_named_with_its_place_and_mend(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("form", ["plain", "other case", "semicolons", "footer", "no times"])
def test_the_work_for_each_series_does_not_grow_with_the_width_of_its_file(tmp_path, form):
    def calls(width):
        names = [f"bus {i} of {width} {form} wind" for i in range(width)]
        lines = [",".join(["time", *names])]
        lines += [
            ",".join([f"2024-01-01 0{hour}:00", *(f"0.{hour}{i:02}" for i in range(width))])
            for hour in range(4)
        ]
        keys = {"file": "wide.csv"}
        if form == "semicolons":
            lines = [line.replace(",", ";").replace(".", ",") for line in lines]
        elif form == "footer":
            lines += ["", "Source: invented"]
        elif form == "no times":
            lines = [line.split(",", 1)[1] for line in lines]
            keys |= {"start": "2024-01-01", "step_hours": 1}
        (tmp_path / "wide.csv").write_text("\n".join(lines))
        names = [name.upper() for name in names] if form == "other case" else names
        sources = {name: Availability(column=name, **keys) for name in names}
        with cProfile.Profile() as profile:
            trace = with_named_series(Trace([0.0] * 4, datetime(2024, 1, 1)), sources, tmp_path)
        assert trace.series[names[7]] == pytest.approx([0.007, 0.107, 0.207, 0.307])
        return pstats.Stats(profile).total_calls / width

    calls(8)  # which also compiles the patterns
    assert calls(60) < 1.05 * calls(10)
