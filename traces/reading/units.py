"""Units of power, energy and capacity factor, as people and headers write them."""

import re
from dataclasses import dataclass, field

from ...fileio.errors import InputError, suggestion

_GW = {"": 1e-9, "k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}
_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0, "min": 1 / 60, "minute": 1 / 60}
_HOURS |= {"halfhour": 0.5, "hh": 0.5, "quarterhour": 0.25, "qh": 0.25}
_EXAMPLES = ("kW", "MW", "GW", "kWh", "MWh", "GWh", "capacity_factor", "%")

_WATTS = r"(?:[kmgt]?w|[kmg] w(?=h)|(?:(?:kilo|mega|giga|tera) ?)?watts?)"
_PERIOD = r"(?:half.?hour|quarter.?hour|hour|hr|hh|qh|h|day|d|minute|min|step|period|interval)s?"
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


@dataclass(frozen=True)
class Unit:
    """Values times `scale` are GW, or GWh in each step, or a fraction of capacity."""

    name: str = field(compare=False)
    scale: float
    per_step: bool = False
    fraction: bool = False


_CAPACITY_FACTOR = Unit("capacity factor", 1.0, fraction=True)
_PERCENTAGE = Unit("%", 0.01, fraction=True)


def _quantity(found: re.Match[str]) -> Unit | None:
    scale = _GW[found["watts"][0].lower().replace("w", "")]
    period = re.sub("[^a-z]|s$", "", (found["period"] or "").lower())
    if period and not found["energy"]:
        return None  # a ramp
    if period in _HOURS:
        return Unit(found[0], scale / (_HOURS[period] * int(found["count"] or 1)))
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
    if re.search(rf"(?:[(\[_ ]|^)(?:{_PERCENT})(?:[)\]]|$)", name, re.IGNORECASE):
        return _PERCENTAGE
    if re.search(rf"(?<![^\W_])(?:{_FACTOR})(?![^\W_])", name, re.IGNORECASE):
        return _CAPACITY_FACTOR
    units = {
        _quantity(found)
        for found in _IN_NAME.finditer(name)
        if _is_the_unit(name[: found.start()], found, name[found.end() :])
    }
    return units.pop() if len(units) == 1 else None


def _is_the_unit(before: str, found: re.Match[str], after: str) -> bool:
    in_a_ratio = re.search(r"(/|per[ _]) ?$", before, re.I) or re.match(r" ?/|[ _]per[ _]", after)
    # `100 MW` is a plant's size or a multiplier; `2019 MW` and `T1 kWh` end with a unit.
    counted = re.search(r"(\d|(\d{3}|(?<![^\W_])\d+) |(thousand|million)s? ?)$", before, re.I)
    year = re.search(r"(?<!\d)(19|20)(?!00)\d\d $", before)
    # Outside brackets, a lone W may as well be west.
    bare = found["watts"].lower() == "w" and not (found["energy"] or before.endswith(("(", "[")))
    return not (in_a_ratio or bare or (counted and not year))


def unit_in_notes(notes: str, column: str) -> Unit | None:
    """The unit in a line above the header, such as `electricity in kW` or `Unit: MW`."""
    for subject in (
        rf"{re.escape(column)} in",
        rf"(?:{UNIT_LABEL})\s?[:=,]+|(?:values|figures|data) (?:are )?in",
    ):
        found = re.findall(rf"(?<!\w)(?:{subject}) ?([^,;\n)]+)", notes, re.IGNORECASE)
        units = {exact_unit(text.rstrip(". ")) for text in found} - {None}
        if len(units) == 1:
            return units.pop()
    return None


def capacity_in_notes(notes: str, unit: Unit | None) -> float | None:
    """The plant's size in GW, from `Size (kW): 5`, or `{"capacity": 3.5}` in the column's unit."""
    if unit is None or unit.fraction:
        return None
    number = r"(\d{1,12}(?:\.\d{1,12})?)(?![\d.e]|,\d|, \d)"
    # Cells lose some of their quotes, so a key is also known by the brace that opens its line.
    if found := re.search(rf'(?:capacity"+|^[^{{\n]*\{{.*\bcapacity): ?"*{number}', notes, re.M):
        return float(found[1]) * unit.scale or None
    sizes = re.findall(rf"(?:size|capacity) ?[(\[]([kmg]?w)p?[)\]][:=, ]+{number}", notes, re.I)
    return float(sizes[0][1]) * stated_unit(sizes[0][0]).scale or None if len(sizes) == 1 else None
