"""What supplies power besides the stores.

A `Generator` runs when it is asked to, at a price, unless it has failed. A source of `Generation`,
such as wind, gives what the weather allows, and sizing may build more or less of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from ...compute.arrays import Floats
from ...fileio.ceilings import MAX_UNITS
from ...fileio.errors import InputError, check_count, suggestion
from ...traces.trace import DEMAND, Parts, Trace, regions_in, with_parts
from .checks import (
    HUGE_SIZE,
    check_above_zero,
    check_amount,
    check_fraction,
    check_minimum,
    check_name,
    check_number,
    check_series_name,
)
from .costs import CAPACITY_GW, Cost, Sizes, check_offer, own_range

_IN_A_REGION = 'Build the trace as Trace.from_regions({"north": Trace.from_parts(...), ...}).'


class _InUnits:
    """Plant that is made of equal units, which fail and are repaired."""

    units: int
    forced_outage_rate: float
    repair_hours: float | None

    def _check_units(self) -> None:
        object.__setattr__(self, "units", check_count("units", self.units, most=MAX_UNITS))
        check_fraction(self, "forced_outage_rate")
        if self.repair_hours == 0 and not self.fails:  # as tables of units have it
            object.__setattr__(self, "repair_hours", None)
        check_above_zero(self, "repair_hours")
        if self.fails and self.repair_hours is None:
            raise InputError(
                "forced_outage_rate needs repair_hours, the mean length of an outage. Add it."
            )
        check_series_name(self, "availability")

    @property
    def fails(self) -> bool:
        """Whether its units come and go by chance."""
        return 0 < self.forced_outage_rate < 1

    def transition_chances(self, step_hours: float) -> tuple[float, float]:
        """The chance in a step that a working unit fails, and that a failed one is repaired.

        Where repairs are too quick for the step to show, each step is a draw of its own.

        >>> Generator("gas", 4, forced_outage_rate=0.2, repair_hours=4).transition_chances(1)
        (0.0625, 0.25)
        """
        rate = self.forced_outage_rate
        if not self.fails or self.repair_hours is None:
            return rate, 1 - rate
        repair = min(step_hours / self.repair_hours, 1 - rate)
        return repair * rate / (1 - rate), repair


@dataclass(frozen=True)
class Generator(_InUnits):
    """Turbines, imports, or demand that can be shed at a price.

    Args:
        name: unique among a fleet's stores and generators.
        capacity_gw: of all its units together.
        marginal_cost_per_mwh: its running cost.
        emissions_t_per_mwh: in tonnes.
        units: how many equal parts it has. They fail independently.
        forced_outage_rate: the share of the time that each unit is out, in the long run.
        repair_hours: the mean length of an outage.
        availability: the name of a series of the trace, from 0 to 1, that scales its capacity.
        minimum_gw: what it must give, as far as it is available, whether that is wanted or not.
        cost, fixed, at_least, at_most: for sizing, as a store's are. With no cost it is kept.
        region: where it stands, in a fleet that has regions.
    """

    name: str
    capacity_gw: float
    marginal_cost_per_mwh: float = 0.0
    _: KW_ONLY
    emissions_t_per_mwh: float = 0.0
    units: int = 1
    forced_outage_rate: float = 0.0
    repair_hours: float | None = None
    availability: str | None = None
    cost: Cost | None = None
    fixed: Sequence[str] = ()
    at_least: Sizes | None = None
    at_most: Sizes | None = None
    minimum_gw: float = 0.0
    region: str | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "generator")
        try:
            check_amount(self, "capacity_gw")
            check_amount(self, "marginal_cost_per_mwh")
            check_number(self, "emissions_t_per_mwh", -HUGE_SIZE, HUGE_SIZE, "finite")
            self._check_units()
            check_minimum(self, "minimum_gw", CAPACITY_GW)
            check_offer(self, [CAPACITY_GW])
        except InputError as error:
            raise InputError(f"Generator {self.name!r}: {error}") from None

    def sizing_range(self, dimension: str = CAPACITY_GW) -> tuple[float, float]:
        """The least and the most capacity that sizing may give it."""
        return own_range(self, dimension)


@dataclass(frozen=True)
class Generation:
    """Says how much is built of one of the trace's parts, and what that costs.

    Args:
        name: of the part, as given to `Trace.from_parts`.
        capacity_gw: the capacity whose output that part is.
        cost, fixed, at_least, at_most: for sizing, as a store's are.
        region: whose residual it is a part of, in a scenario that has regions. The scenario
            fills it in from its trace.
    """

    name: str
    capacity_gw: float
    _: KW_ONLY
    cost: Cost | None = None
    fixed: Sequence[str] = ()
    at_least: Sizes | None = None
    at_most: Sizes | None = None
    region: str | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "source of generation")
        try:
            check_amount(self, CAPACITY_GW)
            check_offer(self, [CAPACITY_GW])
        except InputError as error:
            raise InputError(f"Generation {self.name!r}: {error}") from None

    def sizing_range(self, dimension: str = CAPACITY_GW) -> tuple[float, float]:
        """The least and the most capacity that sizing may give it."""
        return own_range(self, dimension)


def capacity_factors(trace: Trace, source: Generation) -> Floats:
    """What each GW of it gives, step by step."""
    if source.name in trace.parts.per_gw:
        return trace.parts.per_gw[source.name]
    if source.name == DEMAND or source.name not in trace.parts:
        names = [name for name in trace.parts if name != DEMAND]
        mend = suggestion(source.name, names) if names else "Build it with Trace.from_parts."
        raise InputError(f"Generation {source.name!r} is no part of the trace. {mend}")
    if not source.capacity_gw:
        raise InputError(
            f"Generation {source.name!r} has no capacity, so its part does not show what a GW "
            "gives. Give the output of any capacity above zero."
        )
    return trace.parts[source.name] / source.capacity_gw


def placed(trace: Trace, source: Generation) -> Generation:
    """With the region that the trace has it in. It may name no other."""
    home = trace.parts.regions.get(source.name)
    if home is None and (source.region is not None or regions_in(trace.series)):
        raise InputError(f"Generation {source.name!r} is in no region of the trace. {_IN_A_REGION}")
    if source.region not in (None, home):
        raise InputError(
            f"Generation {source.name!r} names the region {source.region!r}, and the trace has it "
            f"in {home!r}. Name that one, or none."
        )
    return source if source.region == home else replace(source, region=home)


def with_output(
    trace: Trace, factors: Mapping[str, Floats], capacities_gw: Mapping[str, float]
) -> Trace:
    """The same weather, with these capacities of these sources."""
    old, times = trace.parts, (trace.start, trace.step_hours, trace.generated)
    outputs = dict(old) | {name: factors[name] * gw for name, gw in capacities_gw.items()}
    parts = Parts(outputs, {**old.per_gw, **factors}, None, old.regions, old.demands)
    if regions := regions_in(trace.series):
        if lost := [name for name in capacities_gw if name not in old.regions]:
            raise InputError(f"Generation {lost[0]!r} is in no region. {_IN_A_REGION}")
        changed = Trace.from_regions(regions | parts.residuals(), *times)
    else:
        changed = Trace(
            sum(gw for name, gw in parts.items() if name != DEMAND) - parts[DEMAND], *times
        )
    return with_parts(
        changed, parts, Parts({**trace.series, **changed.series}, yearly=trace.series.yearly)
    )
