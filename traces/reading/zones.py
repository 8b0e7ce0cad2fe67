"""Time zones by name, and local clocks with their skipped and repeated hours."""

import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from ...compute.arrays import Flags, Ints
from ...fileio.errors import InputError, suggestion
from ..calendars import DAY
from ..recipes.series import runs
from .table import Header, words

# A region's abbreviations: standard time, summer time, and whichever of them is in force.
_REGIONS = {
    "Europe/London": (0, "gmt", "bst", ""),
    "Europe/Lisbon": (0, "wet", "west", ""),
    "Europe/Berlin": (1, "cet mez", "cest mesz", ""),
    "Europe/Helsinki": (2, "eet", "eest", ""),
    "America/New_York": (-5, "est", "edt", "et ept eastern"),
    "America/Chicago": (-6, "cst", "cdt", "ct cpt central"),
    "America/Denver": (-7, "mst", "mdt", "mt mpt mountain"),
    "America/Los_Angeles": (-8, "pst", "pdt", "pt ppt pacific"),
    "Australia/Sydney": (10, "aest", "aedt", ""),
    "Australia/Adelaide": (9.5, "acst", "acdt", ""),
    "Pacific/Auckland": (12, "nzst", "nzdt", ""),
}
_HOURS = {"z": 0.0, "utc": 0.0, "awst": 8.0, "jst": 9.0, "kst": 9.0, "msk": 3.0, "sast": 2.0} | {
    name: hours + summer
    for hours, *names, _ in _REGIONS.values()
    for summer in (0, 1)
    for name in names[summer].split()
}
_REGION_OF = {
    name: region for region, (_, *names) in _REGIONS.items() for name in " ".join(names).split()
}
# People write these for a clock that changes in summer, too.
LOOSELY_USED = ("cet", "mez", "eet", "wet")
_OFFSET = r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?"
# The first line of the TMY3 format has no names: station, place, state, zone, position and height.
_STATION = r"\A\d+, [^\n]{1,100}?, [A-Z]{2}, (-?\d\d?(?:\.\d+)?)(?:, -?[\d.]+){3}(?:,|\n)"
# That of the EPW format ends with the position, the zone and the height.
_LOCATION = r"\Alocation, [^\n]{1,200}?(?:, -?[\d.]+){2}, ([-+]?\d\d?(?:\.\d+)?), -?[\d.]+\n"
_FIRST_DAY, _LAST_DAY = -719_000, 2_932_000  # inside the years that datetime allows


@cache
def _database() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


def fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours)) if hours else UTC


def zone_named(text: str, loosely: bool = True) -> tzinfo | None:
    """The zone of `Europe/Paris`, `UTC+1`, `CET/CEST` or `Eastern Time`; None if there is none."""
    name = re.sub(r"( prevailing)? time$|^.*\[(?=.*\]$)|\]$", "", text[:100].strip().casefold())
    if offset := re.fullmatch(_OFFSET, name):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return fixed(-hours if offset[1] == "-" else hours) if hours <= 14 else None
    if name in _HOURS and not (loosely and name in LOOSELY_USED):
        return fixed(_HOURS[name])
    regions = {_REGION_OF.get(part, "") for part in name.split("/")}
    known = (regions.pop() if len(regions) == 1 else "") or _database().get(name.replace(" ", "_"))
    return zoneinfo.ZoneInfo(known) if known else None


def stated_zone(text: str) -> tzinfo:
    zone = zone_named(text)
    if zone is None:
        city = "/" + text.strip().casefold().replace(" ", "_")
        near = [name for key, name in _database().items() if key.endswith(city)]
        hint = suggestion(near[0] if near else text[:100], sorted(_database().values()))
        raise InputError(
            f"Unknown timezone {text[:60]!r}. {hint.split('Choose')[0]}"
            'Give a name such as "Europe/London", or an offset such as "UTC+10".'
        )
    return zone


def zone_of_mark(mark: str, stated: tzinfo | None) -> tzinfo | None:
    """The zone that a cell's mark means. The user's zone settles the likes of IST and CST."""
    for month in (1, 7) if stated else ():
        moment = datetime(2020, month, 1, tzinfo=stated)
        if (moment.tzname() or "").casefold() == mark.casefold():
            return timezone(moment.utcoffset() or timedelta())
    return zone_named(mark, loosely=False)


def region_of_marks(marks: list[str]) -> tzinfo | None:
    regions = {_REGION_OF.get(mark.casefold(), "") for mark in marks if mark}
    return zoneinfo.ZoneInfo(regions.pop()) if len(regions) == 1 and all(regions) else None


def zone_in_name(name: str) -> tzinfo | None:
    """The zone in a time column's name, such as `MTU (CET/CEST)` or `HourUTC`."""
    name = name[:200]
    for found in re.findall(r"[A-Za-z]+/[A-Za-z_]+|(?i:utc|gmt) ?[-+][\d:]+", name):
        if zone := zone_named(found):
            return zone
    # Two letters may be any word ("date et heure"), so they count only in capitals.
    marks = [
        word
        for word in words(name)
        if (word in _HOURS or word in _REGION_OF) and (len(word) > 2 or word.upper() in name)
        if word not in ("z", "west", "central")
    ]
    if re.search("utc|gmt", name, re.IGNORECASE) and not marks:
        return UTC
    return zone_named("/".join(dict.fromkeys(marks))) if marks else None


def zone_in_notes(header: Header, column: str) -> tzinfo | None:
    """The zone above the header, such as `time in UTC`, `Time zone: CET` or `Time zone,-6`."""
    notes = f"{header.notes}\n{header.settings}"
    label = r"(?:time[ _]?zone|tz|utc[ _]offset)(?: ?\([^()]{0,20}\))? ?[:=,]+ ?"
    name, hours = r"[a-z][\w/+:-]*", r"[-+]?\d\d?(?:[.:]\d\d?)?(?![\w.])"
    for pattern in (
        rf"(?<!\w){re.escape(column)} in ?({name})",
        # The zone of the site need not be that of its data, so it comes last.
        rf"(?<![^\W_])(?<!local[ _])(?<!site[ _]){label}({name}|{hours})",
        rf"(?<!\w)times? (?:are |is )?in ?({name})",
        rf"(?<![^\W_]){label}({name}|{hours})",
        _STATION,
        _LOCATION,
    ):
        found = {_zone_or_hours(text) for text in re.findall(pattern, notes, re.I)} - {None}
        if len(found) == 1:
            return found.pop()
    return None


def _zone_or_hours(text: str) -> tzinfo | None:
    if re.fullmatch(r"[-+]?[\d.]+", text):
        return fixed(float(text)) if abs(float(text)) <= 14 else None
    return zone_named(text)


def _offsets(wall: Ints, zone: tzinfo, fold: int = 0) -> Ints:
    epoch = datetime(1970, 1, 1)
    seconds = np.clip(wall, _FIRST_DAY * DAY, _LAST_DAY * DAY).tolist()
    moments = (epoch + timedelta(seconds=second) for second in seconds)
    offsets = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
    return np.array([offset.total_seconds() for offset in offsets], dtype=np.int64)


def to_utc(wall: Ints, zone: tzinfo) -> tuple[Ints, Flags]:
    """UTC for wall times that run oldest first, and which of them the clock skipped."""
    skipped = np.zeros(len(wall), dtype=bool)
    if (constant := zone.utcoffset(None)) is not None:
        return wall - round(constant.total_seconds()), skipped
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    morning, night = _offsets(days * DAY - 1, zone), _offsets((days + 1) * DAY, zone, fold=1)
    early = morning[day_of]
    late = early.copy()
    changing = (morning != night)[day_of]
    early[changing], late[changing] = (_offsets(wall[changing], zone, fold) for fold in (0, 1))
    for first, count in zip(*runs(early > late), strict=True):
        block = slice(first, first + count)
        early[block] = np.where(_second_pass(wall[block]), late[block], early[block])
    return wall - early, early < late


def _second_pass(wall: Ints) -> Flags:
    """Which rows of the repeated hour come after the clock went back."""
    change = np.diff(wall, prepend=wall[0] - 1)
    return np.logical_or.accumulate(change < 0) if (change < 0).any() else change == 0


def region_changing_at(wall: int) -> str | None:
    """A well-known zone whose clocks change near this wall time; the likeliest by its hour."""
    day = wall // DAY * DAY
    # Numbered periods show a change only where the day ends.
    span = np.array([day - DAY, day]) if wall - day < 1800 else np.array([day, day + DAY])
    if 5 * 3600 < wall - day < 22 * 3600:
        return None
    changing = [name for name in _REGIONS if np.ptp(_offsets(span, zoneinfo.ZoneInfo(name)))]
    at_the_hour = [
        name
        for name in changing
        if np.ptp([_offsets(np.array([wall]), zoneinfo.ZoneInfo(name), fold) for fold in (0, 1)])
    ]
    return next(iter(at_the_hour + changing), None)
