"""Values for months or weeks, laid on their real dates as steps of a day."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError, warn
from ..calendars import DAY, day_in_year, first_days, month_and_day, steps_a_year
from ..recipes.series import SeriesSource
from .cells import is_year
from .column import Column
from .period_columns import Periods, check_years_in_order, stated_kind
from .spacing import Rows, filled, valued_rows, warn_of_trimming
from .units import Unit

_RULES = {
    "month": "calendar months",
    "week": "weeks from 1 January; a year's last runs to its end",
    "iso_week": "ISO weeks, from Monday",
}


def periods_of(columns: list[Column], source: SeriesSource, one_of_years: bool) -> Periods | None:
    """Those of the rows of these columns, end to end; None if they are not months or weeks."""
    first = columns[0]
    if first.timeline:
        return _dated(columns, source)
    if first.periods:
        each = [column.periods for column in columns if column.periods]
        years = [own.years for own in each if own.years is not None]
        numbers = np.concatenate([own.numbers for own in each])
        return replace(each[0], numbers=numbers, years=np.concatenate(years) if years else None)
    count, kind = sum(len(column.values) for column in columns), stated_kind(source)
    if kind not in ("month", "week"):
        return None
    a_year, label = 12 if kind == "month" else 52, first.table.label
    check_years_in_order(first.table, first.name, a_year)
    whole = count == a_year or (kind, count) == ("week", 53)
    if not (source.step or steps_a_year(source.step_hours or 0) or (whole and one_of_years)):
        if kind == "month" or (count > a_year and count % a_year == 0):
            warn(
                f"{label}: steps of {source.step_hours:g} h drift away from the calendar. If the "
                f'rows are its {kind}s, set step = "{kind}" in place of step_hours.'
            )
        return None
    if source.step == "iso_week" or (kind == "week" and count > 53 and count % 53 == 0):
        raise InputError(
            f"{label} does not say which week each row is. Add columns named year and week; or, "
            "if each row lasts 7 days, set step_hours = 168 in place of step."
        )
    skipped = 0
    if (day := _start_day(source)) is not None:
        skipped = day_in_year(day)[0] // 7 if kind == "week" else month_and_day(day)[0][0] - 1
    numbers = skipped + np.arange(count)
    return Periods(kind, numbers if whole and not skipped else numbers % a_year, None)


def _start_day(source: SeriesSource) -> Ints | None:
    if source.start is None:
        return None
    return np.array([datetime.fromisoformat(source.start.strip()).date()], "M8[D]").astype(np.int64)


def _dated(columns: list[Column], source: SeriesSource) -> Periods | None:
    lines = [column.timeline for column in columns if column.timeline]
    gaps = np.abs(np.diff(np.concatenate([line.wall[:500] for line in lines])))
    found = None
    if gaps[gaps > 0].min(initial=7 * DAY) > 6 * DAY and (gaps.any() or source.step):
        wall = np.concatenate([line.wall for line in lines])
        found = _dated_months(wall, columns[0], source) or _dated_weeks(wall, columns[0], source)
    if source.step and (found is None or (found.kind, found.span) != (source.step, 1)):
        raise InputError(
            f"{columns[0].table.label} has its own dates, which are not those of step = "
            f'"{source.step}". Remove it; to resample, set step under [trace].'
        )
    return found


def _dated_weeks(wall: Ints, column: Column, source: SeriesSource) -> Periods | None:
    """Weeks that begin afresh on 1 January. Those that run on evenly need no help."""
    days = wall // DAY
    weeks, rest = np.divmod(day_in_year(days), 7)
    gaps = np.diff(np.unique(days)).astype(np.int64)
    afresh = source.step or ((gaps % 7).any() and np.median(gaps) == 7)
    if rest.any() or not afresh or (column.timeline and column.timeline.at_end):
        return None
    return Periods("week", weeks, _years(days))


def _dated_months(wall: Ints, column: Column, source: SeriesSource) -> Periods | None:
    days, at_end = wall // DAY, bool(column.timeline and column.timeline.at_end)
    day, months = month_and_day(days)[1], days.astype("M8[D]").astype("M8[M]").astype(np.int64)
    firsts, lasts = day == 1, month_and_day(days + 1)[1] == 1
    span = int(np.gcd.reduce(np.diff(np.unique(months)))) or 1
    if 12 % span or source.step == "week" or len(np.unique(months)) < len(np.unique(days)):
        return None
    if span == 1 and (np.abs(day - 15) < 2).all() and not source.stamps:
        return Periods("month", months % 12, _years(days))
    if not (firsts | lasts).all():
        return None
    edges = months + lasts
    # The evening of a month's last day may be midnight in another zone.
    plain = firsts.all() or (lasts.all() and ((wall + 60) % DAY <= 60).all())
    if not (source.stamps or at_end or (plain and (edges % span == 0).all())):
        raise InputError(
            f"{column.place(0)}: the rows are {span} month(s) apart, and each time could begin or "
            'end its step. Set stamps = "start" or "end"; or date each by its first day.'
        )
    if at_end or (lasts.all() and not source.stamps):
        edges -= span
    return Periods("month", edges % 12, 1970 + edges // 12, span)


def _years(days: Ints) -> Ints:
    return days.astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970


def _mondays(years: Ints) -> Ints:
    """When ISO week 1 begins: it holds 4 January, and day 4 of 1970 was a Monday."""
    fourth = first_days(12 * (years - 1970), 12) + 3
    return fourth - (fourth - 4) % 7


def _first_days(kind: str, years: Ints, numbers: Ints) -> Ints:
    if kind == "month":
        return first_days(12 * (years - 1970) + numbers, 12)
    firsts = _mondays(years) if kind == "iso_week" else first_days(12 * (years - 1970), 12)
    return firsts + 7 * numbers


def _wraps(numbers: Ints, kind: str, span: int) -> Flags | None:
    """Where a new calendar year begins, if the numbers run on in order; otherwise None."""
    moves = np.diff(numbers, prepend=numbers[0] - span)
    wraps = moves <= span - (12 if kind == "month" else 52)
    return wraps if (wraps | (moves > 0)).all() and (wraps | (moves == span)).mean() > 0.5 else None


def _real_years(
    groups: Mapping[str, Periods], own_year: int | None, source: SeriesSource, name: str
) -> tuple[Ints, Ints | None]:
    """Each row's calendar year, with the groups end to end; and the file's own, if it has them."""
    first = next(iter(groups.values()))
    kind, span, start = first.kind, first.span, _start_day(source)
    numbers = np.concatenate([each.numbers for each in groups.values()])
    sizes = [len(each.numbers) for each in groups.values()]
    labels = [int(label[:4]) if is_year(label) else own_year for label in groups]
    own: Ints | None = None
    if "" not in groups or (own_year and first.years is None):
        years = np.repeat(np.arange(len(groups)) + (labels[0] or 0), sizes)
        own = np.repeat(np.array(labels, np.int64), sizes) if all(labels) else None
    elif first.years is not None:
        years, own = first.years, first.years if first.years.min() > 999 else None
    else:
        wraps = _wraps(numbers, kind, span)
        years = np.zeros_like(numbers) if wraps is None else np.cumsum(wraps)
    # A year that does not begin in January shows in the order of its rows.
    turns = [
        int(ordered[0])
        for year in np.unique(years)
        for ordered in (numbers[years == year], numbers[years == year][::-1])
        if (wraps := _wraps(ordered, kind, span)) is not None and wraps.sum() == 1
        if ordered[-1] < ordered[0]
    ]
    if turns or first.split:
        if start is None and not (turns and first.split == "both"):
            raise InputError(
                f"{name}: the years do not seem to begin in January, so each could be named for "
                'when it begins or ends. Set start to the first date, as in "1990-10-01".'
            )
        if start is not None and not turns:
            turns = [
                month_and_day(start)[0][0] - 1 if kind == "month" else day_in_year(start)[0] // 7
            ]
        later = numbers < min(turns)
        years, own = years + later, own + later if own is not None and start is None else None
    if own is None and start is None:
        raise InputError(
            f'{name} has {kind.removeprefix("iso_")}s, but no years. Set start, as in "2019-01-01".'
        )
    if start is not None:
        years = years - years.min() + _years(start + 3 * (kind != "month"))
    return years, own


def _kind_of_weeks(periods: Periods, years: Ints, values: Floats, name: str) -> str:
    """Only ISO weeks have a 53rd in just those years whose Thursdays are 53."""
    extra = set(years[(periods.numbers == 52) & (np.nan_to_num(values) != 0)])
    ended = extra | set(years[(periods.numbers == 51) & (years < years.max())])
    ended |= set(years[periods.numbers == 52])
    long = {y for y in ended if np.diff(_mondays(np.array([y, y + 1])))[0] > 364}
    if not extra or (extra == ended) != (extra == long):
        return "iso_week" if extra and extra == long else "week"
    raise InputError(
        f"{name}: there is a week 53 in {min(extra)}, and the years do not show how weeks are "
        'counted. Set step = "iso_week" for ISO weeks, or "week" if week 1 begins on 1 January; '
        "or give each week's first date."
    )


def on_days(
    groups: Mapping[str, Periods], rows: Rows, column: Column, source: SeriesSource, name: str
) -> tuple[Floats, int, dict[str, str]]:
    """A value for each day, the first day, and what was decided.

    `groups` are the climate years to join, by label; or else all the rows, under "". `rows` are
    theirs, end to end, as the file has them.
    """
    periods = replace(
        next(iter(groups.values())),
        numbers=np.concatenate([each.numbers for each in groups.values()]),
    )
    numbers, span, start = periods.numbers, periods.span, _start_day(source)
    if source.cumulative or (source.stamps and not column.timeline):
        key = "cumulative" if source.cumulative else "stamps"
        raise InputError(f"{name}: each value must be that of its own month or week. Remove {key}.")
    if source.step_hours and (span > 1 or stated_kind(source) not in periods.kind.split("_")):
        raise InputError(
            f"{name} has {_RULES[periods.kind]}, but step_hours is {source.step_hours:g}. "
            "Remove it; to resample, set step_hours under [trace]."
        )
    years, own = _real_years(groups, column.year, source, name)
    first = int(np.lexsort((numbers, years))[0])
    kind = source.step or periods.kind
    if kind == "week" and not source.step and column.periods:
        monday, usual = (_first_days(k, years, numbers)[first] for k in ("iso_week", "week"))
        if start == monday != usual:
            kind = "iso_week"
        elif own is not None:
            kind = _kind_of_weeks(periods, own, rows.values, name)
    if years.min() < 1 or years.max() > 9998:
        raise InputError(f"{name} must lie in the years 1 to 9998. Check the dates.")
    days = _first_days(kind, years, numbers)
    _check_start(kind, days[first], years, own, "" not in groups, source, name)

    rows = replace(rows, times=days * DAY)
    if kind != "month":
        beyond = days >= _first_days(kind, years + 1, 0 * numbers)
        blank = np.isnan(rows.values) & ((numbers == 52) if kind == "week" else beyond)
        if (unreal := beyond & ~blank & (rows.values != 0)).any():
            raise InputError(
                f"{rows.where(unreal.argmax())}: {years[unreal.argmax()]} has no ISO week 53. Mend "
                'the year; or, if week 1 begins on 1 January, set step = "week".'
            )
        rows = rows[~(blank | beyond)]
    rows, valued = valued_rows(rows)
    edges = _edges(kind, valued.times // DAY, span)
    index = np.searchsorted(edges, valued.times // DAY)
    unit = _unit(column, kind, span, source)
    powers = valued.values * (unit.scale if unit else 1)
    if unit and unit.per_step:
        powers = powers / (24 * np.diff(edges)[index])
    if kind == "week" and unit:
        _check_week_53(valued, powers, np.diff(edges)[index] < 7, unit, source)
    seasons = month_and_day(edges)[0] if kind == "month" else day_in_year(edges + 3) // 7 % 52
    valued = replace(valued, values=powers)
    values = filled(valued, rows, index, lambda i: edges[i] * DAY, seasons.__getitem__, source)
    warn_of_trimming(rows, valued.times[0], valued.times[-1])
    rule = _RULES[kind] + (f", {span} to a row" if span > 1 else "")
    told = {"calendar": f"{len(values):,} values for {rule}; each is laid on its own days"}
    return np.repeat(values, np.diff(edges)), int(edges[0]), told


def _check_start(
    kind: str,
    first: int,
    years: Ints,
    own: Ints | None,
    joined: bool,
    source: SeriesSource,
    name: str,
) -> None:
    start, date = _start_day(source), np.datetime64(int(first), "D")
    timed = source.start and datetime.fromisoformat(source.start.strip()).time() != time()
    if start is not None and (timed or abs(start[0] - first) > 3 * (kind == "iso_week")):
        raise InputError(
            f"{name}: its first {kind.removeprefix('iso_')} would begin on {date}, but start is "
            f"{source.start}. Give that date, or the same in another year."
        )
    if own is None or (own == years).all():
        return
    if kind == "iso_week":
        raise InputError(
            f"{name}: ISO weeks cannot be moved to other years. Keep their own; or set "
            'step = "week" to count them from 1 January.'
        )
    if start is None:
        warn(
            f"{name}: the years do not follow one another, so the later ones lose their own "
            "dates. Join the same years for every series, and set start to confirm."
        )
    elif not joined:
        warn(
            f"{name} has its own years, from {own.min()}, and is moved to {date}, as start is set."
        )


def _edges(kind: str, days: Ints, span: int) -> Ints:
    """When each period begins, from the first of these days on, and when the last one ends."""
    if kind == "iso_week":
        return np.arange(days[0], days[-1] + 8, 7)
    a_year, (first, last) = 12 if kind == "month" else 52, _years(days[[0, -1]]) - 1970
    every = np.union1d(first_days(np.arange(first * a_year, (last + 3) * a_year), a_year), days)
    every = every[every >= days[0]][::span]
    return np.asarray(every[: np.searchsorted(every, days[-1]) + 2])


def _has_period(unit: str) -> bool:
    return bool(re.search("/|per", unit))


def _unit(column: Column, kind: str, span: int, source: SeriesSource) -> Unit | None:
    """Energy is for a row's own days, unless the file or the keys say that it is for 7."""
    unit, own = column.unit, column.own_unit
    weekly = source.step_hours == 168 or (own and own.hours == 168 and kind != "month")
    if unit and unit.per_step and weekly and not _has_period(unit.name):
        return Unit(f"{unit.name} a week", unit.scale / 168, hours=168)
    if unit and unit.hours == 730.5 and (kind, span) == ("month", 1):
        return Unit(unit.name, unit.scale * unit.hours, per_step=True)
    return unit


def _check_week_53(
    rows: Rows, powers: Floats, short: Flags, unit: Unit, source: SeriesSource
) -> None:
    """Some give the energy of its day or two, and some a whole week's."""
    last = np.flatnonzero(short[1:]) + 1
    if not last.size or _has_period(source.unit or "") or not (unit.per_step or unit.hours == 168):
        return
    own, before = powers[last].sum(), powers[last - 1].sum()
    if own > 2.5 * before if unit.per_step else 2.5 * own < before:
        energy = unit.name.split()[0].split("_")[0].split("/")[0]
        raise InputError(
            f"{rows.where(last[0])}: week 53 lasts a day or two, and its values do not seem to be "
            f'in {unit.name}. Set unit = "{energy}/week" if they are a weekly rate, or '
            f'"{energy}/step" if they are the energy of those days.'
        )
