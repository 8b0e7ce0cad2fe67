"""Units of power, energy and capacity factor, as people and headers write them."""

import re
from dataclasses import dataclass, field

from ...fileio.errors import InputError, suggestion

_GW = {"": 1e-9, "k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}
_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0, "min": 1 / 60, "minute": 1 / 60}
_HOURS |= {"halfhour": 0.5, "hh": 0.5, "quarterhour": 0.25, "qh": 0.25}
_HOURS |= {"week": 168.0, "wk": 168.0, "month": 730.5}
_EXAMPLES = ("kW", "MW", "GW", "kWh", "MWh", "GWh", "capacity_factor", "%")

_WATTS = r"(?:[kmgt]?w|[kmg] w(?=h)|(?:(?:kilo|mega|giga|tera) ?)?watts?)"
_PERIOD = (
    r"(?:half.?hour|quarter.?hour|hour|hr|hh|qh|h|day|d|week|wk|month|minute|min|step|period"
    r"|interval)s?"
)
_QUANTITY = re.compile(
    rf"(?P<watts>{_WATTS})(?P<energy>[ ·.-]?(?:hours?|h))?(?:el?|_?avg|med)?"
    rf"(?:(?: ?/ ?|[ _]per[ _])(?P<count>[1-9]\d{{0,3}})? ?(?P<period>{_PERIOD}))?",
    re.IGNORECASE,
)
_IN_NAME = re.compile(
    rf"(?:(?<![^\W\d_])|(?-i:(?<=[a-z])(?=[MGT]W|kW))){_QUANTITY.pattern}(?![^\W_])", re.IGNORECASE
)
_FACTOR = r"(?:capacity|load)[ _-]?factors?|cf|p\.?u\.?|per[ _-]unit|[kmg]w ?/ ?[kmg]wp?"
UNIT_LABEL = r"units?(?: of measure(?:ment)?)?|uom|einheit|unit[eé]"
_PERCENT = r"%|per ?cent"
# Of what stands beside power in the same files: weather, water, prices and times.
_OTHER_UNIT = re.compile(
    r"(?:°|deg(?:rees?)? ?)[cf]?|[cf]|[ckm]?m|hpa|mbar|hours?|[hs]|(?:eur|usd|gbp|[€$£])(?:/\w+)?"
    r"|(?:k?m|m[3³]|k?wh?|m?j) ?/ ?(?:[sh]|m\^?[2²])",
    re.IGNORECASE,
)
# The word before `unit` or `size` in a line that speaks for the whole table, if there is one.
_ANY_UNIT = "the|all|values?|data|measurement|reading|energy|power|output|hourly|daily"
_OPENING = r"(?:(?m:^)|[,;:.#(\[]| -) ?"
_ANY_PLANT = "system|plant|array|farm|turbine|installed|nameplate|rated|total|peak|dc|pv|wind|solar"


@dataclass(frozen=True)
class Unit:
    """Values times `scale` are GW, or GWh in each step, or a fraction of capacity.

    `hours` is the time in a rate of energy, such as GWh a week.
    """

    name: str = field(compare=False)
    scale: float
    per_step: bool = False
    fraction: bool = False
    hours: float | None = field(default=None, compare=False)


_CAPACITY_FACTOR = Unit("capacity factor", 1.0, fraction=True)
_PERCENTAGE = Unit("%", 0.01, fraction=True)


def _quantity(found: re.Match[str]) -> Unit | None:
    scale = _GW[found["watts"][0].lower().replace("w", "")]
    period = re.sub("[^a-z]|s$", "", (found["period"] or "").lower())
    if period and not found["energy"]:
        return None  # a ramp
    if period in _HOURS:
        hours = _HOURS[period] * int(found["count"] or 1)
        return Unit(found[0], scale / hours, hours=hours)
    return Unit(found[0], scale, per_step=bool(found["energy"]))


def exact_unit(text: str) -> Unit | None:
    """The unit, if `text` is nothing but one."""
    text = text.strip("[]() ").removeprefix("in ")
    if re.fullmatch(_PERCENT, text, re.IGNORECASE):
        return _PERCENTAGE
    if re.fullmatch(f"{_FACTOR}|fraction", text, re.IGNORECASE):
        return _CAPACITY_FACTOR
    found = _QUANTITY.fullmatch(text)
    return _quantity(found) if found else None


def stated_unit(text: str) -> Unit:
    unit = exact_unit(text)
    if unit is None:
        raise InputError(f"Unknown unit {text[:60]!r}. {suggestion(text[:60], _EXAMPLES)}")
    return unit


def names_only_a_unit(cell: str) -> bool:
    return exact_unit(cell) is not None or bool(re.fullmatch(r"\[.*\]|\(.*\)", cell))


def unit_in_name(name: str) -> Unit | None:
    """The one unit that a column's name states, as in `Load [MW]` or `demand_gw`."""
    name = name[:300]
    # `Wind 90 %` names a quantile or a share, and `CF Industries [MW]` a firm.
    if re.search(rf"(?:[(\[]|(?<!\d)[_ ]|\d{{4}}[_ ]|^)(?:{_PERCENT})(?:[)\]]|$)", name, re.I):
        return _PERCENTAGE
    in_watts = re.search(rf"[(\[]{_QUANTITY.pattern}[)\]]", name, re.IGNORECASE)
    if not in_watts and re.search(rf"(?<![^\W_])(?:{_FACTOR})(?![^\W_])", name, re.IGNORECASE):
        return _CAPACITY_FACTOR
    units = {
        _quantity(found)
        for found in _IN_NAME.finditer(name)
        if _is_the_unit(name[: found.start()], found, name[found.end() :])
    }
    return units.pop() if len(units) == 1 else None


def _is_the_unit(before: str, found: re.Match[str], after: str) -> bool:
    in_a_ratio = re.search(r"(/|per[ _]|% of) ?$", before, re.I) or re.match(
        r" ?/|[ _]per[ _]", after
    )
    # `100 MW` is a plant's size or a multiplier; `2019 MW` and `T1 kWh` end with a unit.
    counted = re.search(r"(\d|(\d{3}|(?<![^\W_])\d+) |(thousand|million)s? ?)$", before, re.I)
    year = re.search(r"(?<!\d)(19|20)(?!00)\d\d $", before)
    # Outside brackets, a lone W may as well be west.
    bare = found["watts"].lower() == "w" and not (found["energy"] or before.endswith(("(", "[")))
    return not (in_a_ratio or bare or (counted and not year))


def has_other_unit(name: str) -> bool:
    """Whether a column's name gives a unit that is not one of ours, as in `Heat (°C)`."""
    return any(map(_OTHER_UNIT.fullmatch, re.findall(r"[(\[]([^()\[\]]{1,20})[)\]]", name[:300])))


def unit_above(notes: str, column: str, headings: list[str]) -> Unit | None:
    """A column's unit from the lines above its name, or its higher cells, which are `headings`.

    What is said of this column, such as `electricity in kW`, comes before what is said of the whole
    table, such as `Unit: MW`. What is said of another, such as `Damp units: %`, does not count.
    """
    values = "(?:values|figures|data)(?: are)?"
    label, value = rf"(?:{UNIT_LABEL})\s?[:=,]+", r" ?([^,;\n)]+)(?:, ([^,;\n)]+))?"
    own = (
        rf"(?<!\w){re.escape(column)} (?:{label}|(?:{values} )?in)"
        if column.lower() in notes.lower()
        else "(?!)"
    )
    general = rf"(?:{_OPENING}|\b(?:{_ANY_UNIT}) )(?:{label}|{values} in)"
    # A cell under `Damp units` is a setting that happens to stand above this column.
    setting = rf"(?!(?:{_ANY_UNIT}) ).+ (?:{UNIT_LABEL})"
    is_setting = any(re.fullmatch(setting, cell, re.IGNORECASE) for cell in headings)
    for texts in (
        [text for text, _ in re.findall(own + value, notes, re.IGNORECASE)],
        [] if is_setting else [*filter(exact_unit, headings), *filter(_is_a_unit, headings)][:1],
        # Several units after the label are those of the columns in turn.
        [
            text
            for text, after in re.findall(general + value, notes, re.IGNORECASE)
            if after == text or not _is_a_unit(after)
        ],
    ):
        if units := {exact_unit(text.rstrip(". ")) for text in texts if _is_a_unit(text)}:
            return units.pop() if len(units) == 1 else None
    return None


def _is_a_unit(text: str) -> bool:
    text = text.rstrip(". ").strip("[]() ")
    return bool(exact_unit(text) or _OTHER_UNIT.fullmatch(text))


def capacity_in_notes(notes: str, unit: Unit | None) -> float | None:
    """The plant's size in GW, from `Size (kW): 5`, or `{"capacity": 3.5}` in the column's unit."""
    if unit is None or unit.fraction:
        return None
    number = r"(\d{1,12}(?:\.\d{1,12})?)(?![\d.e]|,\d|, \d)"
    # Cells lose some of their quotes, so a key is also known by the brace that opens its line.
    if found := re.search(rf'(?:capacity"+|^[^{{\n]*\{{.*\bcapacity): ?"*{number}', notes, re.M):
        return float(found[1]) * unit.scale or None
    size = rf"(?:{_OPENING}|(?:{_ANY_PLANT})[ _]?)(?:size|capacity)"  # and not a battery's
    sizes = re.findall(rf"{size} ?[(\[]([kmg]?w)p?[)\]][:=, ]+{number}", notes, re.I)
    return float(sizes[0][1]) * stated_unit(sizes[0][0]).scale or None if len(sizes) == 1 else None
