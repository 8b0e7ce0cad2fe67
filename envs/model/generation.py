"""Sources of generation that sizing may build more or less of, such as wind and solar."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ...compute.arrays import Floats
from ...fileio.errors import InputError, suggestion
from ...traces.parts import DEMAND, Parts
from ...traces.trace import Trace, with_parts
from .checks import check_amount, check_name
from .costs import CAPACITY_GW, Cost, Sizes, check_offer, own_range


@dataclass(frozen=True)
class Generation:
    """Says how much is built of one of the trace's parts, and what that costs.

    Args:
        name: of the part, as given to `Trace.from_parts`.
        capacity_gw: the capacity whose output that part is.
        cost, fixed, at_least, at_most: for sizing, as a store's are.
    """

    name: str
    capacity_gw: float
    _: KW_ONLY
    cost: Cost | None = None
    fixed: Sequence[str] = ()
    at_least: Sizes | None = None
    at_most: Sizes | None = None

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


def with_output(
    trace: Trace, factors: Mapping[str, Floats], capacities_gw: Mapping[str, float]
) -> Trace:
    """The same weather, with these capacities of these sources."""
    parts = dict(trace.parts) | {name: factors[name] * gw for name, gw in capacities_gw.items()}
    residual = sum(part for name, part in parts.items() if name != DEMAND) - parts[DEMAND]
    changed = Trace(residual, trace.start, trace.step_hours, trace.generated)
    return with_parts(changed, Parts(parts, {**trace.parts.per_gw, **factors}), trace.series)
