"""Stamps, zones, clock changes, periods and gaps."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tideover.fileio.errors import DataWarning, InputError

HOUR = timedelta(hours=1)
CHANGES = {
    "Europe/Berlin": ["2024-03-30", "2024-10-26"],
    "America/Chicago": ["2024-03-09", "2024-11-02"],
    "Australia/Sydney": ["2024-04-06", "2024-10-05"],
}
ONE_OFF_THE_HOUR = [f"2024-02-13 0{hour}:{25 * (hour == 2):02}" for hour in range(6)]
AROUND_A_CHANGE = [(zone, day) for zone, days in CHANGES.items() for day in days]


def table(header, stamps):
    """The values count the rows, so that any row out of place shows."""
    return [f"{header},load", *(f"{stamp},{i}" for i, stamp in enumerate(stamps))]


def local_times(day, zone="UTC", step=HOUR, days=3):
    first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    count = ((first + timedelta(days)).astimezone(UTC) - first.astimezone(UTC)) // step
    return [(first.astimezone(UTC) + i * step).astimezone(first.tzinfo) for i in range(count)]


def assert_counts(series, times):
    assert series.values.tolist() == list(range(len(times)))
    assert series.start == times[0].astimezone(UTC)
    assert series.step_hours == (times[1].astimezone(UTC) - times[0].astimezone(UTC)) / HOUR


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%Y-%m-%d %H:%M:%S.000+00:00"),
        ("time", "%Y-%m-%dT%H"),
        ("time", "%Y/%m/%d %H:%M:%S"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d.%m.%y %H.%M"),
        ("time", "%y-%m-%d %H:%M"),
        ("time", "%d-%b-%y %H:%M"),
        ("time", "%d%b%Y:%H:%M:%S"),
        ("time", '"%a, %d %B %Y %H:%M GMT"'),
        ("time", '"%b %d, %Y %I:%M %p"'),
        ("time", "%Y%m%d:%H%M"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("time", "%Y年%m月%d日 %H:%M"),
        ("Date,Heures", "%Y-%m-%d,%H:%M"),
        ("Date,Heure", "%d/%m/%Y 00:00:00,%Hh%M"),
        ("Date,Hour", "%Y%m%d,%H"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H"),
    ],
)
def test_each_style_of_time_is_read(read, header, style):
    times = local_times("2024-02-03")
    assert_counts(read(table(header, [time.strftime(style) for time in times])), times)


@pytest.mark.parametrize(
    "count",
    [
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: round(time.timestamp() / 86400 + 25569, 8),
    ],
    ids=["unix", "milliseconds", "spreadsheet"],
)
def test_times_may_be_counts(read, count):
    times = local_times("2024-02-03")
    assert_counts(read(table("timestamp", map(count, times))), times)


@pytest.mark.parametrize(
    "style",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%d/%m/%Y %H:%M:%S} (UTC) - {1:%d/%m/%Y %H:%M:%S} (UTC)",
        "{0:%Y-%m-%dT%H:%MZ}/{1:%Y-%m-%dT%H:%MZ}",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
    ],
)
def test_an_interval_is_placed_by_its_start(read, style):
    times = local_times("2024-02-03")
    assert_counts(read(table("MTU", [style.format(time, time + HOUR) for time in times])), times)


def test_years_past_the_range_of_nanoseconds_are_read(read):
    series = read(table("time", ["9999-12-31T23:00:00Z", "10000-01-01T00:00:00Z"]))
    assert (series.start.year, series.step_hours) == (9999, 1)


@pytest.mark.parametrize(("zone", "day"), AROUND_A_CHANGE)
class TestAroundAClockChange:
    @pytest.mark.parametrize("order", ["oldest", "newest", "sorted as text"])
    def test_local_times_are_read_in_their_zone(self, read, zone, day, order):
        times = local_times(day, zone, HOUR / 4)
        header, *rows = table("time", [f"{time:%Y-%m-%d %H:%M}" for time in times])
        rows = {"newest": rows[::-1], "sorted as text": sorted(rows, key=lambda r: r[:16])}.get(
            order, rows
        )
        assert_counts(read([header, *rows], timezone=zone), times)

    @pytest.mark.parametrize("style", ["%Y-%m-%dT%H:%M%z", "%m/%d/%Y %I %p %Z"])
    def test_offsets_and_abbreviations_need_no_zone(self, read, zone, day, style):
        times = local_times(day, zone)
        stamps = [time.strftime(style).replace("AM", "a.m.") for time in times]
        assert_counts(read(table("time", stamps)), times)

    def test_a_zone_may_have_its_own_column(self, read, zone, day):
        times = local_times(day, zone)
        assert_counts(read(table("Time,Time Zone", [f"{t:%F %R,%Z}" for t in times])), times)

    def test_without_a_zone_it_is_neither_filled_nor_dropped(self, read, zone, day):
        lines = table("time", [f"{time:%Y-%m-%d %H:%M}" for time in local_times(day, zone)])
        with pytest.raises(InputError, match=r"clocks change.*Set timezone"):
            read(lines, fill="interpolate")

    def test_hour_ending_may_be_the_clock_at_the_end(self, read, zone, day):
        times = local_times(day, zone)
        ends = [(time.astimezone(UTC) + HOUR).astimezone(time.tzinfo) for time in times]
        lines = table("Local Time at End of Hour", [f"{end:%m/%d/%Y %I:%M %p}" for end in ends])
        assert_counts(read(lines, timezone=zone), times)

    @pytest.mark.parametrize(
        ("header", "style"),
        [
            ("Hour Ending", "{:%m/%d/%Y} {:02}:00{}"),
            ("Day,Time", "{:%F},{}:00"),
            ("Day,HE", "{:%F},{}"),
        ],
    )
    def test_hour_ending_may_be_the_start_plus_one(self, read, zone, day, header, style):
        times = local_times(day, zone)
        stamps = [style.format(time, time.hour + 1, " DST" * time.fold) for time in times]
        assert_counts(read(table(header, stamps), timezone=zone), times)

    @pytest.mark.parametrize("parts", [1, 2, 4])
    def test_periods_may_count_from_midnight(self, read, zone, day, parts):
        times = local_times(day, zone, HOUR / parts)
        days = [f"{time:%F}" for time in times]
        lines = table("date,period", [f"{d},{i - days.index(d) + 1}" for i, d in enumerate(days)])
        assert_counts(read(lines, timezone=zone), times)
        with pytest.raises(InputError, match="Set timezone"):
            read(lines, fill="interpolate")


@pytest.mark.parametrize("day", ["2024-03-30", "2024-07-01", "2024-10-26"])
def test_half_hourly_settlement_periods_are_british(read, day):
    times = local_times(day, "Europe/London", HOUR / 2)
    days = [f"{time:%d-%b-%Y}".upper() for time in times]
    stamps = [f"{d},{i - days.index(d) + 1}" for i, d in enumerate(days)]
    assert_counts(read(table("SETTLEMENT_DATE,SETTLEMENT_PERIOD", stamps)), times)


def test_a_zone_in_the_header_is_used_and_a_blank_skipped_hour_is_no_gap(read):
    times = local_times("2024-03-30", "Europe/Berlin")
    lines = table("Time (CET/CEST)", [f"{time:%d.%m.%Y %H:%M}" for time in times])
    lines.insert(27, "31.03.2024 02:00,")
    assert_counts(read(lines), times)


def test_cet_in_a_header_is_a_fixed_offset_if_the_clock_never_changes(read):
    times = local_times("2024-01-01", "Etc/GMT-1", days=366)
    assert_counts(read(table("Time (CET)", [f"{time:%F %R}" for time in times])), times)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Etc/GMT-1"])
def test_cet_on_every_stamp_is_read_as_the_clock_behaves(read, zone):
    times = local_times("2024-03-30", zone)
    assert_counts(read(table("MTU", [f"{time:%F %R} (CET)" for time in times])), times)


def test_est_in_the_header_of_a_changing_clock_is_refused(read):
    stamps = [f"{time:%F %R}" for time in local_times("2024-03-09", "America/New_York")]
    with pytest.raises(InputError, match="Set timezone"):
        read(table("Time (EST)", stamps), fill="interpolate")


def test_only_the_stamps_at_a_change_need_carry_a_zone(read):
    times = local_times("2024-10-26", "Europe/Berlin")
    stamps = [f"{t:%F %R}" + f" ({t:%Z})" * (t.hour == 2 and t.day == 27) for t in times]
    assert_counts(read(table("MTU", stamps)), times)


def test_a_value_in_the_skipped_hour_is_left_out_with_a_warning(read):
    lines = table("time", [f"2024-03-31 0{hour}:00" for hour in range(5)])
    with pytest.warns(DataWarning, match="line 4: 1 value.* skipped"):
        assert read(lines, timezone="Europe/Paris").values.tolist() == [0, 1, 3, 4]


def test_the_users_zone_settles_an_abbreviation_with_two_meanings(read):
    times = local_times("2024-02-13", "Asia/Shanghai")
    lines = table("time", [f"{time:%F %R} CST" for time in times])
    assert_counts(read(lines, timezone="Asia/Shanghai"), times)


def test_of_several_time_columns_the_start_in_utc_is_taken(read):
    times = local_times("2024-02-13")
    stamps = [f"{t + 9 * HOUR:%FT%RZ},{t + HOUR:%F %R},{t + HOUR:%F %R},{t:%F %R}" for t in times]
    lines = table("PublishTime,HourDK,EndUTC,HourUTC", stamps)
    assert_counts(read(lines), times)
    assert_counts(read(lines, time_column="HourDK", timezone="UTC+1"), times)
    with pytest.warns(DataWarning, match="timezone is not applied"):
        assert_counts(read(lines, timezone="Europe/Copenhagen"), times)


def test_stamps_from_after_midnight_to_midnight_are_taken_as_ends(read):
    times = local_times("2024-02-13", step=HOUR / 2)
    lines = table("SETTLEMENTDATE", [f"{time + HOUR / 2:%Y/%m/%d %T}" for time in times])
    with pytest.warns(DataWarning, match="end of its step"):
        assert_counts(read(lines), times)
    assert_counts(read(lines, stamps="end"), times)
    assert read(lines, stamps="start").start == times[1]


def test_daily_values_stay_daily_through_a_clock_change(read):
    lines = ["date,load (GWh)", *(f"2024-03-{day},24" for day in (29, 30, 31)), "2024-04-01,24"]
    with pytest.warns(DataWarning, match="regular step"):
        series = read(lines, timezone="Europe/Berlin")
    assert (series.step_hours, series.values.tolist()) == (24, [1] * 4)


def test_stamps_that_jitter_are_moved_onto_the_step(read):
    times = local_times("2024-02-13", step=HOUR / 12, days=1)
    late = np.random.default_rng(0).integers(-5, 40, len(times)).tolist()
    stamps = [f"{t + timedelta(seconds=s):%F %T}" for t, s in zip(times, late, strict=True)]
    with pytest.warns(DataWarning, match="onto the regular step of 5 min"):
        assert_counts(read(table("time", stamps)), times)


@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize(("unit", "fine"), [("GW", 8), ("GWh", 2)])
def test_a_change_of_step_keeps_the_energy(read, at_end, unit, fine):
    days = [("2024-02-13", HOUR, 8), ("2024-02-15", HOUR / 4, fine)]
    rows = [
        f"{time + step * at_end:%F %R},{value}"
        for day, step, value in days
        for time in local_times(day, step=step, days=2)
    ]
    with pytest.warns(DataWarning, match="the step changes"):
        series = read(["time,load", *rows], unit=unit, stamps="end" if at_end else "start")
    assert series.values.tolist() == [8] * 384
    assert series.start == datetime(2024, 2, 13, tzinfo=UTC)


def test_a_column_filled_in_every_other_row_has_the_longer_step(read):
    times = local_times("2024-02-13", step=HOUR / 4, days=1)
    rows = [f"{time:%F %R},{'' if i % 2 else i // 2}" for i, time in enumerate(times)]
    with pytest.warns(DataWarning, match="only every 30 min"):
        assert_counts(read(["time,load", *rows]), times[::2])


def test_where_picks_one_of_several_series(read):
    times = local_times("2024-10-26")
    rows = [f"{t:%F %R},{area},{i * k}" for i, t in enumerate(times) for k, area in enumerate("AB")]
    with pytest.raises(InputError, match=r'where = \{ "Area" = "A" \}. Choose from: A, B'):
        read(["time,Area,load", *rows])
    assert_counts(read(["time,Area,load", *rows], where={"area": "b"}), times)


def test_a_row_that_repeats_another_is_left_out_with_a_warning(read):
    times = local_times("2024-02-13")
    lines = table("time", [f"{time:%F %R}" for time in times])
    with pytest.warns(DataWarning, match="left out 1 row"):
        assert_counts(read([*lines, lines[5]]), times)


def with_values(cells):
    return ["time,load", *(f"2024-02-13 {hour:02}:00,{cell}" for hour, cell in enumerate(cells))]


@pytest.mark.parametrize("mark", ["", "-", "n/e", "ND", "N/A", "#N/A", "NaN"])
def test_missing_values_are_trimmed_at_the_ends_and_named_inside(read, mark):
    with pytest.warns(DataWarning, match="1 at the start and 2 at the end"):
        series = read(with_values([mark, 1, 2, mark, mark]))
    assert (series.values.tolist(), series.start.hour) == ([1, 2], 1)
    with pytest.raises(InputError, match=r"line 4 \(2024-02-13 02:00\): 2 missing.*interpolate"):
        read(with_values([0, 1, mark, mark, 4]))


def test_fill_mends_short_gaps_and_says_so(read):
    lines = with_values([0, 1, -1, "bad", 4, 5, 6])
    del lines[6]
    options = {"fill": "interpolate", "missing": [-1, "BAD"]}
    with pytest.warns(DataWarning, match="interpolated 3 missing value.* in 2 gap"):
        assert read(lines, **options).values.tolist() == list(range(7))
    with pytest.raises(InputError, match=r"lasts 2 h.*raise max_gap_hours"):
        read(lines, max_gap_hours=1, **options)


def test_many_gaps_are_not_taken_for_a_longer_step(read):
    lines = ["time,load", *(f"2024-02-13 0{hour}:00,{hour}" for hour in (0, 1, 3, 5, 7))]
    with pytest.warns(DataWarning, match="3 gap"):
        assert read(lines, fill="interpolate").values.tolist() == list(range(8))


def test_date_order_settles_dates_that_read_both_ways(read):
    lines = table("time", ["01/02/2024 00:00", "01/02/2024 01:00"])
    with pytest.raises(InputError, match=r"line 2.*day-first or month-first.*date_order"):
        read(lines)
    assert read(lines, date_order="dmy").start.month == 2
    assert read(lines, date_order="mdy").start.month == 1


@pytest.mark.parametrize(
    ("header", "stamps", "options", "message"),
    [
        ("time", ["2023-02-28", "2023-02-29"], {}, "line 3: '2023-02-29' is not a valid date"),
        ("time", ["2024-02-13 23:00", "2024-02-13 25:00"], {}, "line 3.*not a valid"),
        ("time", ["13/01/2024", "14/01/2024", "01/15/2024"], {}, "line 4.*order dmy"),
        ("time", [f"01/0{month}/2024" for month in range(1, 9)], {}, "date_order"),
        ("time", ["2024-01-05", "2024-02-05", "2024-03-05"], {}, "months or years apart"),
        ("time", ["2024-02-13"], {}, "only time"),
        ("time", ["2024-02-13", "2024-02-14", "2024-02-14"], {}, "line 4.*second, different"),
        ("time", ["2024-02-13 01:00 XYZ", "2024-02-13 02:00 XYZ"], {}, "'XYZ'.*timezone"),
        ("time", ["2024-02-13 01:00+01:00", "2024-02-13 02:00"], {}, "some have none"),
        ("time", ["2024-02-13", "2024-02-14"], {"timezone": "Berlin"}, "mean 'Europe/Berlin'"),
        ("time", ONE_OFF_THE_HOUR, {}, "line 4.*off the regular"),
        ("date,period", ["2024-02-13,1", "2024-02-13,2"], {}, "Set step_hours"),
        ("date,hour", ["2024-02-13,5", "2024-02-13,6"], {}, "from 0 or from 1"),
        ("date,time", ["2024-02-13,01:00", "2024-02-13,"], {}, "line 3 has a date but no time"),
    ],
)
def test_faulty_times_are_named_with_their_place_and_mend(read, header, stamps, options, message):
    with pytest.raises(InputError, match=message):
        read(table(header, stamps), **options)
