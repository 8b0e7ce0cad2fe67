"""The compiled form of `envs/model/inputs.py`: each step's row of inputs, in many lanes at once.

A row is made as it is read, from each column's size, its series and its units at work. To lay out
all the rows beforehand would take far more memory, and would be slower to read.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import Layout, Pack, bank_at, borrowed, fixed_bank, gather, lanes_of, spread
from ...fileio.errors import InputError
from ...traces.weather import Weather, WeatherYear
from ..model.inputs import (
    check_regions_add_up,
    check_series,
    columns_of,
    row_of,
    series_factors,
    supply_from,
)
from ..model.physics import AnySupply
from ..model.stores import Fleet
from .outages import Outages, new_outages, turn_ring
from .supply import Offers, SupplyWork, Terms, column_count
from .transfers import Wiring, grid_at, grid_columns, grid_results

_STEADY = -1
NO_FACTORS = np.empty((0, 0))


class Reader(NamedTuple):
    """Kernels take it after a `Layout` of the generators. For stores alone, both are None."""

    rows: Floats  # for each block or for all: a unit's GWh in each column, then a `SupplyWork`
    series: Floats  # end to end, each step for step with the pool
    sources: Ints  # where each column's series begins
    observed: Ints  # which of `SupplyWork.features` an observation shows
    outages: Outages
    offers: Any  # a `Layout` of the `Offers`
    has_terms: Any  # True or None, which Numba knows as it compiles
    wiring: Any  # a `Wiring`, or None on one node


class InputStreams:
    """The inputs that some lanes meet, from step 0 on.

    Args:
        fleets: one for each lane or one for all. Lanes past the last repeat it.
        series: the weather's, step for step with its pool.
        streams: each lane's number, which with `seed` sets its outages. The lanes of one row always
            step together, so a row is a whole block of `width` lanes, or else one lane.

    Attributes:
        compiled: the two arguments that kernels take.
    """

    def __init__(
        self,
        fleets: Sequence[Fleet],
        width: int,
        step_hours: float,
        series: Mapping[str, Floats],
        seed: int,
        streams: Ints,
    ) -> None:
        self.fleet, self._step_hours, self._seed = fleets[0], step_hours, seed
        distinct = {id(fleet): fleet for fleet in fleets}
        self._alone = all(fleet.stores_alone for fleet in distinct.values())
        self._columns = [] if self._alone else columns_of(self.fleet)
        self.outages = new_outages(self._columns, step_hours, seed, streams)
        self.compiled: tuple[Any, Any] = None, None
        self._weather: Weather | None = None
        if self._alone:
            return
        if len({makeup(fleet) for fleet in distinct.values()}) > 1:
            raise InputError(
                "Fleets that run side by side must have the same generators, in the same order of "
                "cost, and the same series, regions and lines. They may differ in size."
            )
        check_series(self.fleet, series)
        self._generators = Layout(len(self.fleet.generators), width)
        constants = {key: _constants(fleet, step_hours) for key, fleet in distinct.items()}
        by_lane = np.array([constants[id(fleet)] for fleet in fleets])
        self._rows = in_blocks(self._generators, by_lane)
        self._kind = _kind_of(self.fleet, width, by_lane.shape[1])
        shown = [each.is_observed for each in self._columns]
        self._observed = np.flatnonzero([*shown, True]).copy()
        self.use(series)

    @classmethod
    def on_weather(
        cls, fleets: Sequence[Fleet], width: int, weather: Weather, streams: Ints
    ) -> Self:
        """Series that the calendar fixes are left out, and come from `yearly_factors`."""
        record, series = weather.record, weather._pool_series
        moved = {**series, **{name: np.ones(len(series[name])) for name in series.yearly}}
        check_regions_add_up(fleets[0], weather.pool, series)
        made = cls(fleets, width, record.step_hours, moved, weather.seed, streams)
        made._weather = weather
        return made

    def use(self, series: Mapping[str, Floats]) -> None:
        """Read these series from now on."""
        if self._alone:
            return
        wanted = [column.series for column in self._columns]
        names = [name for name in dict.fromkeys(wanted) if name is not None]
        sources = [_STEADY if n is None else names.index(n) * len(series[n]) for n in wanted]
        laid = np.concatenate([np.empty(0), *(series[n] for n in names)]), np.array(sources)
        rest: Any = self._observed, self.outages, *self._kind
        self.compiled = self._generators, Reader(self._rows, *laid, *rest)

    def with_outages(self, outages: Outages) -> Self:
        """The same fleet and series, in other lanes."""
        other, (generators, reader) = copy.copy(self), self.compiled
        other.outages = outages
        other.compiled = generators, reader and reader._replace(outages=outages)
        return other

    def restart(self, lanes: Ints, streams: Ints) -> None:
        """These lanes, which each have a ring, begin other outages."""
        drawn = new_outages(self._columns, self._step_hours, self._seed, streams[:, None])
        self.outages.put(lanes, drawn)

    def yearly_factors(self, leg: WeatherYear) -> Floats:
        """(steps, columns) for series that the calendar fixes, on the leg's dates; or empty."""
        if self._weather is None or not (series := self._weather.record.series).yearly:
            return NO_FACTORS
        on_dates = series.on_dates(leg.clock_hours, leg.steps, self._step_hours)
        return series_factors(self._columns, on_dates, leg.steps)

    def supply(self, lanes: Any, places: Any, factors: Floats = NO_FACTORS) -> AnySupply | None:
        """What kernels read for these lanes, at their places in the pool, if they share a fleet.

        `factors` begins with the step's `yearly_factors`.
        """
        if self._alone:
            return None
        (_, reader), count = self.compiled, len(self._columns)
        row = self.outages.working[:, lanes].T * self._rows[0, :count, 0]
        varying = reader.sources != _STEADY
        row[..., varying] *= reader.series[reader.sources[varying] + np.asarray(places)[..., None]]
        return supply_from(self.fleet, row * factors[0] if len(factors) else row, self._step_hours)

    def draw(self, leg: WeatherYear) -> Floats:
        """Move one block of lanes through a leg, and return its rows: (steps, columns, lanes)."""
        width = self.outages.working.shape[1]
        rows = np.zeros((leg.steps, len(self._columns), width))
        if not self._alone:
            factors = self.yearly_factors(leg)
            _draw(Layout(len(self.fleet), width), *self.compiled, leg.positions(), factors, rows)
        return rows


def table_reader(
    fleet: Fleet, rows: Floats, step_hours: float, width: int = 1, lanes: int = 1
) -> tuple[Any, Any]:
    """As `InputStreams.compiled`, for rows in GWh that are laid out already: one for each place.

    A reader has scratch space, so threads cannot share one.
    """
    if fleet.stores_alone:
        return None, None
    (places, count), generators = rows.shape, Layout(len(fleet.generators), width)
    constants = _constants(fleet, step_hours)
    constants[:count] = 1.0
    streams = np.zeros((max(lanes, width), 1), np.int64)
    steady = new_outages([each._replace(owner=None) for each in columns_of(fleet)], 1.0, 0, streams)
    laid = np.require(rows.T, np.float64, ["C", "W"]).ravel(), places * np.arange(count)
    rest: Any = np.arange(0), steady, *_kind_of(fleet, width, len(constants))
    return generators, Reader(in_blocks(generators, constants[None]), *laid, *rest)


def _offer_count(fleet: Fleet) -> int:
    return len(fleet._plants if fleet._has_terms else fleet.generators)


def _kind_of(fleet: Fleet, width: int, rows: int) -> tuple[Layout, bool | None, Wiring | None]:
    """The last fields of a `Reader` that has so many rows."""
    offers, wiring = _offer_count(fleet), None
    if fleet.regions:
        first_row = rows - len(Wiring.constants(fleet._network))
        wiring = Wiring.of(fleet._network, offers, width, first_row)
    return Layout(offers, width), fleet._has_terms or None, wiring


def supply_reader(
    fleet: Fleet, supply: AnySupply | None, step_hours: float, batch: tuple[int, ...]
) -> tuple[Any, Any]:
    """A `table_reader` with a place for each of a batch of steps."""
    if supply is None or fleet.stores_alone:
        return None, None
    return table_reader(
        fleet, row_of(supply, batch).reshape(-1, len(columns_of(fleet))), step_hours
    )


def makeup(fleet: Fleet) -> tuple[Any, ...]:
    """What fleets must share to run side by side."""
    failures = ((g.name, g.units, g.forced_outage_rate, g.repair_hours) for g in fleet._in_units)
    series = tuple(column.series for column in columns_of(fleet))
    prices = fleet._plant_prices[: _offer_count(fleet)]
    tables = ("homes", "ends", "queue") if fleet.regions else ()
    wiring = (getattr(fleet._network, name).tobytes() for name in tables)
    return *failures, tuple(np.argsort(prices, kind="stable")), series, fleet._has_terms, *wiring


def in_blocks(layout: Layout, by_lane: Floats) -> Floats:
    """From (lanes, rows) to (blocks, rows, width). Spare lanes repeat the last."""
    (count, rows), width = by_lane.shape, layout.width
    blocks = layout.rows(-(-count // width), rows)
    lanes = np.minimum(np.arange(len(blocks) * width), count - 1).reshape(-1, width)
    blocks[:] = by_lane[lanes].swapaxes(1, 2)
    return blocks


class SupplyFlows(NamedTuple):
    """The parts of a `SupplyWork` that change in a step, as arrays."""

    available: Floats
    lines: Floats
    residuals: Floats
    inflow: Floats
    generated: Floats
    overflow: Floats
    water_spilled: Floats
    line_flows: Floats
    unserved: Floats  # in each region, as are the rest
    spilled: Floats
    log_price: Floats  # these three are a `Price`, in a run that is priced
    fixed_price: Floats
    source: Floats

    @classmethod
    def sizes(cls, fleet: Fleet) -> list[int]:
        g, n, lines, regions = (
            len(fleet.generators),
            len(fleet),
            len(fleet.lines),
            len(fleet.regions),
        )
        return [g, lines, regions, n, g, n, n, lines, *[regions] * 5]


def _constants(fleet: Fleet, step_hours: float) -> Floats:
    """One lane of `Reader.rows`."""
    columns, output_gw = columns_of(fleet), fleet.output_gw.sum()
    unit_gwh = [each.gw / each.units * step_hours for each in columns]
    per_gw = [1 / ((each.gw if each.is_share else output_gw) or 1.0) for each in columns]
    count = _offer_count(fleet)
    prices, logs = fleet._plant_prices[:count], fleet._plant_log_prices[:count]
    scratch = np.zeros(sum(SupplyFlows.sizes(fleet)) + len(unit_gwh) + 1)
    parts: list[Any] = [unit_gwh, per_gw, np.argsort(prices, kind="stable"), prices, logs, scratch]
    if fleet._has_terms:
        parts += [np.zeros(2 * count), fleet._minimums_gw * step_hours, fleet._burning, np.zeros(2)]
    return np.concatenate([*parts, Wiring.constants(fleet._network) if fleet.regions else []])


@inlined
def own_block(array: Floats, block: int) -> int:
    """The index into an array that has a part for each block of lanes, or one for all."""
    return block if len(array) > 1 else 0


@inlined
def _if_terms(has_terms: Any, place: int, otherwise: int) -> int:
    return otherwise if has_terms is None else place


@inlined
def _terms_at(
    has_terms: Any, layout: Any, generators: Any, rows: Floats, first: int, prices: int
) -> Any:
    if has_terms is None:
        return None
    g, n = len(generators), len(layout)
    return Terms(
        must_run=bank_at(generators, rows, first),
        least_release=bank_at(layout, rows, first + g),
        burns=bank_at(layout, rows, first + g + n),
        prices=bank_at(layout, rows, prices + g),
        log_prices=bank_at(layout, rows, prices + 2 * g + n),
        totals=bank_at(fixed_bank(layout, 2), rows, first + g + 2 * n),
    )


@inlined
def supply_of(layout: Any, generators: Any, reader: Any, block: int) -> Any:
    """A block's `SupplyWork`, or None."""
    if reader is None:
        return None
    rows, g, n = reader.rows[own_block(reader.rows, block)], len(generators), len(layout)
    offers, has_terms, wiring = reader.offers, reader.has_terms, borrowed(reader.wiring)
    columns = g + grid_columns(wiring) + n
    prices = 2 * columns + len(offers)
    inputs = prices + 2 * len(offers)
    flows = inputs + columns
    features = flows + g + 2 * n + grid_results(wiring)
    rest = features + columns + 1
    return SupplyWork(
        per_gw=bank_at(layout, rows, columns),
        offers=Offers(
            order=bank_at(offers, rows, 2 * columns),
            prices=bank_at(offers, rows, prices),
            log_prices=bank_at(offers, rows, prices + len(offers)),
            sizes=bank_at(offers, rows, _if_terms(has_terms, rest, inputs)),
            taken=bank_at(offers, rows, _if_terms(has_terms, rest + g + n, flows)),
        ),
        terms=_terms_at(has_terms, layout, generators, rows, rest + 2 * (g + n), prices),
        wiring=wiring,
        grid=grid_at(wiring, rows, inputs + g, flows + g + 2 * n),
        prices=bank_at(generators, rows, prices),
        log_prices=bank_at(generators, rows, prices + len(offers)),
        available=bank_at(generators, rows, inputs),
        inflow=bank_at(layout, rows, flows - n),
        generated=bank_at(generators, rows, flows),
        overflow=bank_at(layout, rows, flows + g),
        water_spilled=bank_at(layout, rows, flows + g + n),
        features=bank_at(layout, rows, features),
    )


@inlined
def read_pool(layout: Any, pool: Any, firsts: Ints, block: int, offset: int) -> Pack:
    """`pool[firsts + offset]`, where `firsts` has a place for every lane, or one for all."""
    if len(firsts) == 1:
        return spread(layout, pool[firsts[0] + offset])
    return gather(layout, pool, firsts, block, offset)


@inlined
def read_inputs(reader: Any, supply: Any, firsts: Ints, block: int, offset: int) -> None:
    """Set the row of inputs, for places as `read_pool` takes them."""
    if reader is None:
        return
    row, working = supply.available, reader.outages.working
    unit_gwh = bank_at(row, reader.rows[own_block(reader.rows, block)], 0)
    blocks = working.shape[1] // lanes_of(row)
    for k in range(column_count(supply)):
        row[k] = bank_at(row, working, k * blocks + block)[0] * unit_gwh[k]
        if reader.sources[k] != _STEADY:
            row[k] *= read_pool(row, reader.series, firsts, block, reader.sources[k] + offset)


@inlined
def read_row(reader: Any, supply: Any, place: int) -> None:
    """Set the row of inputs, in every lane, to that at one place of a `table_reader`."""
    if reader is not None:
        for k in range(column_count(supply)):
            supply.available[k] = spread(supply.available, reader.series[reader.sources[k] + place])


@inlined
def supply_at(layout: Any, generators: Any, reader: Any, place: int) -> Any:
    """For a step that is tried, and not run in turn: a `SupplyWork` after `read_row`."""
    if reader is None:
        return None
    supply = supply_of(layout, generators, reader, 0)
    read_row(reader, supply, place)
    return supply


@inlined
def scale_inputs(supply: Any, factors: Floats, step: int) -> None:
    """By this step's `yearly_factors`, if there are any."""
    if supply is None:
        return
    if len(factors):
        for k in range(column_count(supply)):
            supply.available[k] *= factors[step, k]


@inlined
def next_outages(layout: Any, reader: Any, block: int) -> None:
    """Let a block's units fail or return, for its next step."""
    if reader is None:
        return
    outages, first = reader.outages, block * lanes_of(layout)
    if not outages.units.size:
        return
    if len(outages.steps) < outages.working.shape[1]:
        turn_ring(outages, block, first)
    else:
        for lane in range(first, first + lanes_of(layout)):
            turn_ring(outages, lane, lane)


@kernel
def _draw(
    layout: Any, generators: Any, reader: Reader, places: Ints, factors: Floats, rows: Floats
) -> None:
    supply = supply_of(layout, generators, reader, 0)
    for step in range(len(rows)):
        read_inputs(reader, supply, places[step], 0, 0)
        scale_inputs(supply, factors, step)
        for k in range(column_count(supply)):
            bank_at(layout, rows[step], k)[0] = supply.available[k]
        next_outages(layout, reader, 0)
