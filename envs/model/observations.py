"""What a policy may know at the start of a step. Only a forecast depends on the future."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, repeat
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compute.arrays import Floats, in_library, library_of
from ...fileio.errors import InputError, check_choice
from .inputs import columns_of, supply_with
from .physics import AnySupply, grid_in, receive
from .stores import Fleet, Limits

ObservationMode = Literal["full", "bare", "fleet"]
Observations = NDArray[np.float32]

MEAN_HOURS = (24.0, 240.0)
# Powers are in units of the fleet's total output, and are clipped here.
POWER_BOUND = 10.0
# The Gregorian mean, so that the season does not drift over thousands of years.
SEASON_HOURS = 365.2425 * 24
_FORECAST_EDGE_HOURS = (6, 24, 48, 96, 192, 384, 768)
# What the mode "fleet" adds, of each store and of the climate. `descriptors` works them out.
OF_STORE = ["log_days", "log_output", "log_input", "efficiency", "log_leakage"]
OF_CLIMATE = ["log_surplus", "log_drought_days", "sunny_sin", "sunny_cos", "lean_sin", "lean_cos"]
FIGURE_BOUND = 10.0


class Feature(NamedTuple):
    """One number of the observation."""

    name: str
    low: float
    high: float
    source: str  # the attribute of `State` that it is made from


# These follow the levels. Policy files record their names, so adding one harms no older file.
FEATURES = (
    Feature("residual", -POWER_BOUND, POWER_BOUND, "residual_gw"),
    *(Feature(f"mean_{hours:g}h", -POWER_BOUND, POWER_BOUND, "means_gw") for hours in MEAN_HOURS),
    *(Feature(f"{c}_{f}", -1.0, 1.0, "calendar") for c in ("day", "year") for f in ("sin", "cos")),
)
FEATURE_NAMES = tuple(feature.name for feature in FEATURES)
CONTEXT_SIZE = len(FEATURES)
# Where each source's features begin, counting from the first feature.
_SOURCES = [feature.source for feature in FEATURES]
RESIDUAL, MEANS, CALENDAR = map(_SOURCES.index, ("residual_gw", "means_gw", "calendar"))
CALENDAR_SIZE = _SOURCES.count("calendar")


def forecast_spans(horizon: int, step_hours: float) -> dict[str, slice]:
    """The features that a forecast of this many steps adds: means over parts of its path."""
    inner = (round(hours / step_hours) for hours in _FORECAST_EDGE_HOURS)
    edges = sorted({0, horizon, *(edge for edge in inner if edge < horizon)})
    return {
        f"forecast_{first * step_hours:g}_{stop * step_hours:g}h": slice(first, stop)
        for first, stop in pairwise(edges)
    }


def features_of(
    fleet: Fleet, mode: ObservationMode, forecast_names: Iterable[str]
) -> list[Feature]:
    """Each number of an env's observation, in order."""
    described = [f"{figure}:{store}" for store in fleet.names for figure in OF_STORE] + OF_CLIMATE
    return [
        *(Feature(f"level:{store}", 0.0, 1.0, "levels") for store in fleet.names),
        *(FEATURES[:MEANS] if mode == "bare" else FEATURES),
        *(Feature(n, -FIGURE_BOUND, FIGURE_BOUND, "fleet") for n in described if mode == "fleet"),
        *(Feature(name, -POWER_BOUND, POWER_BOUND, "forecast_gw") for name in forecast_names),
        *supply_features(fleet),
    ]


def supply_features(fleet: Fleet) -> list[Feature]:
    """What the columns of inputs add, after all else. `observe_state` works them out."""
    if fleet.stores_alone:
        return []
    shown = [column for column in columns_of(fleet) if column.is_observed]
    lows = [-POWER_BOUND if c.is_signed else 0.0 for c in shown]
    highs = [1.0 if c.is_share else POWER_BOUND for c in shown]
    return [
        *map(Feature, [c.name for c in shown], lows, highs, repeat("available_gw")),
        Feature("margin", -POWER_BOUND, POWER_BOUND, "available_gw"),
    ]


def observation_names(
    fleet: Fleet, mode: ObservationMode = "full", forecast_names: Iterable[str] = ()
) -> list[str]:
    return [feature.name for feature in features_of(fleet, mode, forecast_names)]


def observation_bounds(
    fleet: Fleet, mode: ObservationMode, forecast_names: Iterable[str] = ()
) -> tuple[Observations, Observations]:
    _, low, high, _ = zip(*features_of(fleet, mode, forecast_names), strict=True)
    return np.array(low, np.float32), np.array(high, np.float32)


def calendar(clock_hours: ArrayLike) -> Floats:
    """Time of day (UTC) and of year as points on circles, from hours since 1970."""
    hours = np.asarray(clock_hours, np.float64)
    day, year = (2 * np.pi * (hours % period) / period for period in (24.0, SEASON_HOURS))
    return np.stack([np.sin(day), np.cos(day), np.sin(year), np.cos(year)], axis=-1)


@lru_cache(maxsize=32)
def mean_gains(step_hours: float) -> Floats:
    """How far each running mean moves toward a step's residual."""
    gains: Floats = -np.expm1(-step_hours / np.array(MEAN_HOURS))
    gains.flags.writeable = False
    return gains


def updated_means(means_gw: Floats, residual_gw: Floats, step_hours: float) -> Any:
    """The running means after a step with this residual, in any array library."""
    xp, gains = library_of(means_gw), mean_gains(step_hours)
    if xp is np:  # laid out a mean at a time, which NumPy does far faster than short rows
        return means_gw + gains * np.subtract(residual_gw[..., None], means_gw, order="F")
    return means_gw + in_library(xp, means_gw, gains)[1] * (residual_gw[..., None] - means_gw)


def running_means(residual_gw: Floats, step_hours: float) -> Floats:
    """`updated_means` before each step and after the last, from zero: (steps + 1, 2)."""
    gains = mean_gains(step_hours)[:, None]
    means = np.concatenate([np.zeros_like(gains), gains * residual_gw], axis=1)
    # Each pass doubles the reach into the past, until what is left has faded.
    reach, fade = 1, 1 - gains
    while reach < means.shape[1] and fade.max() > 1e-18:
        means[:, reach:] += fade * means[:, :-reach]
        reach, fade = 2 * reach, fade * fade
    return means.T


def observe(
    fleet: Any, levels: Any, residual_gw: Any, means_gw: Any, calendar: Any, forecast_gw: Any = None
) -> Any:
    """The full observation, unrounded. The arrays may be NumPy's, JAX's or torch's.

    Gradients flow through it. The arguments mean what `State`'s attributes do. For a batch,
    `levels` has leading axes, and any other argument may.

    Args:
        fleet: a `Fleet`, or anything else that has its `deliverable_gwh` and `output_gw`.
        forecast_gw: the forecast's mean over each span that the observation names.

    >>> from tideover.envs import Store
    >>> observe(Fleet([Store("a", 10, 4, 4, 1)]), [5], -2, [1, 0], [0, 1, 0, 1]).tolist()
    [0.5, -0.5, 0.25, 0.0, 0.0, 1.0, 0.0, 1.0]
    """
    given = [levels, residual_gw, means_gw, fleet.deliverable_gwh, fleet.output_gw]
    given += [] if forecast_gw is None else [forecast_gw]
    xp = library_of(*given)
    levels, residual, means, capacity, output, *ahead = in_library(xp, *given)
    times = np.asarray(calendar) if xp is np else in_library(xp, levels, calendar)[1]
    per_power = 1 / output.sum(axis=-1, keepdims=True)
    powers = [scaled_power(power, per_power) for power in (residual[..., None], means, *ahead)]
    return _side_by_side(xp, [levels * (1 / capacity), *powers[:2], times, *powers[2:]])


def scaled_power(power_gw: Any, per_power: Any) -> Any:
    """As the observation shows it, given 1 / the fleet's total output."""
    scaled = power_gw * per_power
    if isinstance(scaled, np.ndarray):  # whose `clip` is slow to begin
        return np.minimum(np.maximum(scaled, -POWER_BOUND, out=scaled), POWER_BOUND, out=scaled)
    return scaled.clip(-POWER_BOUND, POWER_BOUND)


def _side_by_side(xp: Any, parts: list[Any]) -> Any:
    """Joined on their last axis. The first has the batch's shape."""
    batch = parts[0].shape[:-1]
    if xp is not np:
        return xp.concat([xp.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)
    # Laid out a feature at a time, which NumPy fills far faster than short rows.
    joined, first = np.empty((*batch, sum([p.shape[-1] for p in parts])), order="F"), 0
    for part in parts:
        joined[..., first : (first := first + part.shape[-1])] = part
    return joined


def shown_in(mode: ObservationMode, full: Any, stores: int, described: Any = None) -> Any:
    """From what `observe` gave, what an env shows. `described` is what the mode "fleet" adds."""
    if mode == "full":
        return full
    own = full[..., : stores + (MEANS if mode == "bare" else CONTEXT_SIZE)]
    added = [described] if mode == "fleet" else []
    return _side_by_side(library_of(full), [own, *added, full[..., stores + CONTEXT_SIZE :]])


@dataclass(slots=True)
class State:
    """What a policy sees. For a batch, each array has a leading axis.

    Attributes:
        fleet: the stores.
        step_hours: the length of the step.
        step: how many steps of the weather lie before this one.
        levels: s(t-1), deliverable GWh in each store.
        residual_gw: re(t) for this step; negative is a deficit.
        means_gw: exponential means of earlier residuals, over 24 and 240 hours.
        calendar: sine and cosine of the time of day, then of the time of year.
        clock_hours: when the step begins, in hours since 1970 (UTC).
        weather_state: on Markov weather, the number of the chain's state; otherwise -1.
        forecast_gw: the forecast of the residual at each later step, or None if there is none.
        forecast_error_gw: the typical size of its error at each of those steps.
        available_gw: what each of `fleet.generators` can give in this step. It is None for stores
            alone, as are the next two.
        inflow_gw: to each store in this step. It is in `levels` already, as far as it fits.
        overflow_gw: what does not fit or must be released, and can be delivered. It has left
            `levels`, and is offered at the store's running cost.
        region_residual_gw: the residual of each of `fleet.regions`. They add up to `residual_gw`.
            It is None on one node, as is the next.
        line_shares: how much of each of `fleet.lines` is available in this step, from 0 to 1.
    """

    fleet: Fleet
    step_hours: float
    step: Any
    levels: Floats
    residual_gw: Any
    means_gw: Floats
    calendar: NDArray[np.floating[Any]]
    clock_hours: Any = np.nan
    weather_state: Any = -1
    forecast_gw: Any = None
    forecast_error_gw: Any = None
    available_gw: Any = None
    inflow_gw: Any = None
    overflow_gw: Any = None
    region_residual_gw: Any = None
    line_shares: Any = None

    def features(self, dtype: type[np.floating[Any]] = np.float64) -> NDArray[Any]:
        """The full observation less any forecast or supply, by default before it is rounded."""
        full: Floats = observe(
            self.fleet, self.levels, self.residual_gw, self.means_gw, self.calendar
        )
        return full.astype(dtype, order="C")

    def observation(self, mode: ObservationMode = "full") -> Observations:
        """The environment's observation of this state."""
        check_choice("For a state alone, observation", mode, ["full", "bare"])
        ahead = self.forecast_gw
        if ahead is not None:
            spans = forecast_spans(ahead.shape[-1], self.step_hours).values()
            ahead = np.stack([ahead[..., span].mean(axis=-1) for span in spans], axis=-1)
        full = observe_state(self, self.fleet, ahead)
        return np.ascontiguousarray(shown_in(mode, full, len(self.fleet)), np.float32)


def observe_state(state: State, sizes: Any, forecast_gw: Any) -> Any:
    """All that `observe` gives, and then any `supply_features`, in any array library.

    The margin is the residual, the overflow and all that the generators can give. `sizes` and
    `forecast_gw` are as `observe` takes its fleet and its forecast.
    """
    now = state.levels, state.residual_gw, state.means_gw, state.calendar
    full = observe(sizes, *now, forecast_gw)
    if state.available_gw is None:
        return full
    columns, row, per_power = columns_of(state.fleet), inputs_gw(state), 1 / sizes.output_gw.sum()
    is_share = np.array([each.is_share for each in columns])
    shares = (row / np.array([each.gw or 1.0 for each in columns])).clip(0, 1)
    inputs = library_of(full).where(is_share, shares, scaled_power(row, per_power))
    shown = inputs[..., np.flatnonzero([each.is_observed for each in columns])]
    margin = state.residual_gw + state.overflow_gw.sum(axis=-1) + state.available_gw.sum(axis=-1)
    return _side_by_side(
        library_of(full), [full, shown, scaled_power(margin[..., None], per_power)]
    )


def inputs_gw(state: State) -> Any:
    """The step's row of inputs, for a state of more than stores alone."""
    parts = [state.available_gw, *_of_regions_gw(state), state.inflow_gw]
    return _side_by_side(library_of(state.inflow_gw), parts)


def _of_regions_gw(state: State) -> list[Any]:
    """The columns of any lines, and those of any regions."""
    if not state.fleet.regions:
        return []
    if state.region_residual_gw is None or state.line_shares is None:
        raise InputError(
            "A state of a fleet with regions needs region_residual_gw and line_shares."
        )
    return [state.line_shares * state.fleet._network.larger_gw, state.region_residual_gw]


def show_inputs(state: State, supply: AnySupply) -> State:
    """Give the state the step's inputs, and change nothing else."""
    hours = state.step_hours
    state.available_gw, state.inflow_gw = supply.available / hours, supply.inflow / hours
    if grid := grid_in(supply):
        whole = grid.like(np.where(grid.network.larger_gw > 0, grid.network.larger_gw, 1.0))
        state.region_residual_gw, state.line_shares = (
            grid.residuals / hours,
            grid.lines / hours / whole,
        )
    return state


def with_supply(state: State, supply: AnySupply | None, limits: Limits | None = None) -> State:
    """Bring the state to where any inflow has arrived. The limits default to its fleet's."""
    if supply is not None:
        hours = state.step_hours
        stores = receive(limits or state.fleet.store_limits(hours), state.levels, supply)
        state.levels, state.overflow_gw = stores.levels, stores.overflow / hours
        show_inputs(state, supply)
    return state


def supply_in(state: State) -> AnySupply | None:
    """For a step from `state.levels`. The inflow has arrived, so only its overflow is left."""
    hours = state.step_hours
    if state.available_gw is None:
        state.fleet.require_stores_alone("A state with no available_gw")
        return None
    own = state.available_gw * hours, state.overflow_gw * hours
    return supply_with(state.fleet, *own, hours, *(gw * hours for gw in _of_regions_gw(state)))


def left_to_stores(state: State, generators_first: bool = True) -> tuple[Limits, Floats]:
    """The stores' limits and the GWh that they share out, after any overflow and generators."""
    hours = state.step_hours
    limits, surplus = state.fleet.store_limits(hours), state.residual_gw * hours
    if state.overflow_gw is None:
        return limits, surplus
    overflow = state.overflow_gw * hours
    most_gw = (
        np.inf if generators_first else state.fleet._minimums_gw[: len(state.fleet.generators)]
    )
    generation = np.minimum(state.available_gw, most_gw).sum(axis=-1) * hours
    limits = limits._replace(max_output=np.maximum(limits.max_output - overflow, 0))
    return limits, surplus + overflow.sum(axis=-1) + generation


def each_state(batch: State) -> Iterator[State]:
    """The single states of a batch."""
    step, clock, weather = (
        np.broadcast_to(numbers, len(batch.levels))
        for numbers in (batch.step, batch.clock_hours, batch.weather_state)
    )
    columns = step, batch.levels, batch.residual_gw, batch.means_gw, batch.calendar, clock, weather
    ahead = batch.forecast_gw, batch.forecast_error_gw
    supply = batch.available_gw, batch.inflow_gw, batch.overflow_gw
    optional = *ahead, *supply, batch.region_residual_gw, batch.line_shares
    rest = ([None] * len(step) if each is None else each for each in optional)
    rows = zip(*columns, *rest, strict=True)
    return (State(batch.fleet, batch.step_hours, *row) for row in rows)
