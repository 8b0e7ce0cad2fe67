"""What sizing is told of a store, a generator or a source of generation: its costs and bounds."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ...fileio.errors import InputError, check_choice
from .checks import TINY_SIZE, check_above_zero, check_amount, check_fraction

DIMENSIONS = ("capacity_gwh", "output_gw", "input_gw")
# A generator, like a source of generation, has just this one.
CAPACITY_GW = "capacity_gw"
PRICE_KEYS = {
    "capacity_gwh": "capacity_per_kwh",
    "output_gw": "output_per_kw",
    "input_gw": "input_per_kw",
    CAPACITY_GW: "capacity_per_kw",
}
_MINIMUM_KEYS = {CAPACITY_GW: "minimum_gw", "output_gw": "minimum_output_gw"}


@dataclass(frozen=True)
class Sizes:
    """A number for some dimensions, such as a limit that sizing keeps to; None gives none."""

    capacity_gwh: float | None = None
    output_gw: float | None = None
    input_gw: float | None = None
    _: KW_ONLY
    capacity_gw: float | None = None

    def __post_init__(self) -> None:
        for key in PRICE_KEYS:
            check_amount(self, key)


@dataclass(frozen=True)
class Cost:
    """Costs in the scenario's currency, for each kWh (on the fleet's basis) or kW that is built.

    Args:
        capacity_per_kwh, output_per_kw, input_per_kw: a store's capital costs.
        capacity_per_kw: that of a generator, or of a source of generation.
        capacity_per_kwh_year, output_per_kw_year, input_per_kw_year, capacity_per_kw_year: paid
            every year, as well. They are for fixed upkeep, and for costs that are yearly already.
        upkeep_share: the share of the capital cost that is paid every year, as well.
        lifetime_years: over which the capital is repaid; by default the scenario's. `Sizes` gives
            each part of a store its own.
    """

    capacity_per_kwh: float = 0.0
    output_per_kw: float = 0.0
    input_per_kw: float = 0.0
    _: KW_ONLY
    capacity_per_kw: float | None = None
    capacity_per_kwh_year: float | None = None
    output_per_kw_year: float | None = None
    input_per_kw_year: float | None = None
    capacity_per_kw_year: float | None = None
    upkeep_share: float | None = None
    lifetime_years: float | Sizes | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name != "lifetime_years" or not isinstance(self.lifetime_years, Sizes):
                check_amount(self, field.name)
        check_fraction(self, "upkeep_share")
        if any(self.lifetime(key) == 0 for key in PRICE_KEYS):
            raise InputError("lifetime_years must be above zero.")

    def capital(self, dimension: str) -> float:
        return getattr(self, PRICE_KEYS[dimension]) or 0.0

    def upkeep(self, dimension: str) -> float:
        """All that is paid every year, beside the repayment of capital."""
        given = getattr(self, f"{PRICE_KEYS[dimension]}_year") or 0.0
        return given + (self.upkeep_share or 0.0) * self.capital(dimension)

    def lifetime(self, dimension: str) -> float | None:
        years = self.lifetime_years
        return getattr(years, dimension) if isinstance(years, Sizes) else years


def annuity(discount_rate: float, years: float) -> float:
    """The share of a loan that repays it, if it is paid at the end of each of these years.

    >>> round(annuity(0.07, 25), 5), annuity(0, 25)
    (0.08581, 0.04)
    """
    if abs(discount_rate) < TINY_SIZE:
        return 1 / years
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate))


def check_offer(owner: Any, dimensions: Sequence[str]) -> None:
    """Check `cost`, `fixed`, `at_least` and `at_most`, of something with these dimensions."""
    fixed = (owner.fixed,) if isinstance(owner.fixed, str) else tuple(owner.fixed)
    object.__setattr__(owner, "fixed", fixed)
    for key in fixed:
        check_choice("fixed dimension", key, dimensions)
    if not isinstance(cost := owner.cost, Cost | None):
        raise InputError(f"Give cost as Cost, such as Cost({PRICE_KEYS[dimensions[0]]}=100).")
    if not all(isinstance(bound, Sizes | None) for bound in (owner.at_least, owner.at_most)):
        raise InputError(f"Give at_least and at_most as Sizes, such as Sizes({dimensions[-1]}=5).")
    if not (cost or owner.at_least or owner.at_most):
        return
    for key in (key for key in PRICE_KEYS if key not in dimensions):
        tables = owner.at_least, owner.at_most, cost and cost.lifetime_years
        if any(getattr(table, key, None) is not None for table in tables):
            raise InputError(f"it has no {key}. Use {' or '.join(dimensions)}.")
        if cost and (cost.capital(key) or cost.upkeep(key)):
            own = " or ".join(PRICE_KEYS[each] for each in dimensions)
            raise InputError(f"it has no {key}, and so no {PRICE_KEYS[key]}. Use {own}.")
    for key in dimensions:
        least, most = owner.sizing_range(key)
        if least > most * (1 + TINY_SIZE):
            ties = (tie for tie in ("equal_power", "duration_hours") if getattr(owner, tie, None))
            raise InputError(
                f"sizing must keep {key} at least {least:g} and at most {most:g}. Make "
                f"{', '.join(['fixed', 'at_least', *ties])} and at_most agree."
            )


def own_range(owner: Any, dimension: str) -> tuple[float, float]:
    """What `fixed`, `at_least` and `at_most` say of one dimension, above any minimum output."""
    given = getattr(owner, dimension) if dimension in owner.fixed else None
    lows = given, getattr(owner.at_least, dimension, None)
    highs = given, getattr(owner.at_most, dimension, None)
    minimum = getattr(owner, _MINIMUM_KEYS.get(dimension, ""), 0.0)
    least = max([minimum, *(low for low in lows if low is not None)])
    return least, min((high for high in highs if high is not None), default=math.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """The fields of a `Scenario` that only sizing reads. Each is a key at the top of its file."""

    currency: str | None = None
    discount_rate: float | None = None
    lifetime_years: float | None = None
    emissions_cap_t_per_year: float | None = None
    cap_price_per_t: float | None = None
    cyclic_levels: bool | Sequence[str] = False

    def __post_init__(self) -> None:
        if self.currency is not None and not (isinstance(self.currency, str) and self.currency):
            raise InputError(f'currency is a name, such as "EUR"; got {self.currency!r}.')
        if not isinstance(self.cyclic_levels, bool | list | tuple):
            raise InputError("cyclic_levels is true, false, or a list of the names of stores.")
        check_fraction(self, "discount_rate")
        check_above_zero(self, "lifetime_years")
        check_amount(self, "emissions_cap_t_per_year")
        check_amount(self, "cap_price_per_t")
