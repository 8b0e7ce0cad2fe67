"""Lines between regions. They lose nothing, and power takes any route that has room."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from ...fileio.errors import InputError
from .checks import check_amount, check_name
from .costs import CAPACITY_GW, Cost, Sizes, check_offer, own_range
from .generators import _InUnits


@dataclass(frozen=True)
class Line(_InUnits):
    """A link between two regions. Its flow is positive from the first to the second.

    Args:
        from_region, to_region: two of the fleet's regions.
        capacity_gw: the most that it carries from the first to the second, with all its units.
        reverse_gw: the most that it carries back; by default the same.
        name: unique among a fleet's stores, generators and lines; by default `"<from>-<to>"`,
            which a fleet numbers from 2 for parallel lines.
        units, forced_outage_rate, repair_hours, availability: as a generator's are. They scale
            both directions.
        cost, fixed, at_least, at_most: for sizing `capacity_gw`, as a generator's are.
            `reverse_gw` keeps its proportion to that.

    >>> Line("north", "south", 2).name
    'north-south'
    """

    from_region: str
    to_region: str
    capacity_gw: float
    reverse_gw: float | None = None
    _: KW_ONLY
    name: str = ""
    units: int = 1
    forced_outage_rate: float = 0.0
    repair_hours: float | None = None
    availability: str | None = None
    cost: Cost | None = None
    fixed: Sequence[str] = ()
    at_least: Sizes | None = None
    at_most: Sizes | None = None

    def __post_init__(self) -> None:
        check_name(self.from_region, "region")
        check_name(self.to_region, "region")
        if self.name == "":
            object.__setattr__(self, "name", f"{self.from_region}-{self.to_region}")
        check_name(self.name, "line")
        try:
            if self.from_region == self.to_region:
                raise InputError(
                    f"it runs from {self.from_region!r} to itself. Give it two different regions."
                )
            check_amount(self, CAPACITY_GW)
            check_amount(self, "reverse_gw")
            self._check_units()
            check_offer(self, [CAPACITY_GW])
            if self.cost and self.reverse_gw and not self.capacity_gw:
                raise InputError(
                    "sizing keeps reverse_gw in proportion to capacity_gw, which is 0. Give both "
                    "in the proportion that you want, or swap the line's ends."
                )
        except InputError as error:
            raise InputError(f"Line {self.name!r}: {error}") from None

    def sizing_range(self, dimension: str = CAPACITY_GW) -> tuple[float, float]:
        """The least and the most capacity that sizing may give it."""
        return own_range(self, dimension)

    @property
    def _both_ways_gw(self) -> tuple[float, float]:
        return self.capacity_gw, self.capacity_gw if self.reverse_gw is None else self.reverse_gw

    @property
    def _reverse_share(self) -> float:
        """What it carries back, for each GW of `capacity_gw` that sizing gives it."""
        if self.reverse_gw is None:
            return 1.0
        return self.reverse_gw / self.capacity_gw if self.capacity_gw else 0.0

    def _resized(self, capacity_gw: float) -> Self:
        if capacity_gw == self.capacity_gw:
            return self
        reverse = None if self.reverse_gw is None else self._reverse_share * capacity_gw
        return replace(self, capacity_gw=capacity_gw, reverse_gw=reverse)


def own_names(lines: Sequence[Any]) -> list[str]:
    """The name of each line, or table of one. Parallel lines that have none are numbered."""
    usual = [f"{line.from_region}-{line.to_region}" for line in lines]
    names = [
        "" if line.name == ends else line.name for line, ends in zip(lines, usual, strict=True)
    ]
    taken = set(names)
    for k, ends in enumerate(usual):
        numbered = (f"{ends} {n}" if n > 1 else ends for n in itertools.count(1))
        names[k] = names[k] or next(name for name in numbered if name not in taken)
        taken.add(names[k])
    return names
