"""A scenario: a fleet, the weather it faces and the standard it must meet."""

from __future__ import annotations

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import tomli_w
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.atomic import PathLike, check_writable, together, write_text
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_choice, check_count, kept_warnings, suggestion, warn
from ...fileio.guard import NO_MARK, SCENARIO_MARK, check_outputs, has_mark
from ...fileio.inputs import note_input, one_run, sources_of, with_sources
from ...traces.ensemble import choose_weather
from ...traces.forecast import Forecast, Forecaster, ForecastLike, as_forecast
from ...traces.memory import unlike_in_words
from ...traces.recipes.assembly import NamedSeries, step_keys, with_named_series
from ...traces.recipes.recipe import TraceRecipe, warn_if_implausible
from ...traces.splits import Split
from ...traces.trace import (
    DEMAND,
    HOURS_PER_YEAR,
    NO_PARTS,
    TRACE_MARK,
    Trace,
    check_dates,
    on_times,
    region_series,
    write_trace,
)
from ...traces.weather import SomeWeather
from .costs import Terms
from .generators import Generation, Generator, capacity_factors, placed, with_output
from .inputs import check_regions_add_up, check_series
from .scenario_file import (
    FORMAT_VERSION,
    TERMS,
    GeneratorTable,
    StoreTable,
    TraceTable,
    read_table,
    stated,
    store_table,
    supply_tables,
)
from .stores import Fleet, Store

DEFAULT_SCENARIO = "gb2050"
_BUILTIN = Path(__file__).parent / "builtin"


@dataclass(frozen=True, eq=False)
class Scenario(Terms):
    """A fleet and its weather.

    Args:
        fleet: the stores, and any generators, regions and lines.
        trace: a `Trace`, a pandas Series on times, or hourly values in GW.
        name: shown in results.
        reliability_gwh_per_year: the most unserved energy that meets the standard.
        reliability_hours_per_year: the most hours with unserved energy that meet the standard.
        demand_gwh_per_year: mean demand, for stating unserved energy as a share of it. A scenario
            file gives it when the trace is generated, or built from demand and generation.
        forecast: what policies are told of the future, such as `"perfect:48"`; by default nothing.
        generation: the parts of the trace that have a cost or bounds. Only sizing reads this, and
            the arguments that follow.
        currency: the name of the money that all costs are in.
        discount_rate, lifetime_years: they make capital costs yearly. A `Cost` may have its own
            lifetime.
        emissions_cap_t_per_year: the most that the generators may emit in a mean year.
        cap_price_per_t: the price of emissions that sizing has added to the generators' running
            costs, so that they keep to the cap. Sizing takes it out again.
        cyclic_levels: whether each store must end the trace at the level at which it starts;
            or the names of those that must.

    Attributes:
        file: the scenario file that it was loaded from, if any.
        recipe, series_recipes, folder: how that file built the trace and its series, and where
            its paths start.
        data_warnings: what was mended, or looked wrong, as the file and its data were read.
    """

    fleet: Fleet
    trace: Trace
    name: str = "scenario"
    reliability_gwh_per_year: float | None = None
    _: KW_ONLY
    reliability_hours_per_year: float | None = None
    demand_gwh_per_year: float | None = None
    forecast: Forecast | None = None
    generation: Sequence[Generation] = ()
    recipe: TraceRecipe | None = field(default=None, repr=False)
    series_recipes: Mapping[str, NamedSeries] = field(default_factory=dict, repr=False)
    folder: Path = field(default=Path(), repr=False)
    file: Path | None = field(default=None, repr=False)
    data_warnings: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.fleet, Fleet):
            object.__setattr__(self, "fleet", Fleet(self.fleet))
        object.__setattr__(self, "trace", _as_trace(self.trace))
        object.__setattr__(self, "forecast", as_forecast(self.forecast))
        for key, standard in self.standards.items():
            if not 0 <= standard < math.inf:
                raise InputError(f"{key} must be zero or more; got {standard}.")
        check_series(self.fleet, self.trace.series)
        check_regions_add_up(self.fleet, self.trace.values, self.trace.series)
        if (demand := self.demand_gwh_per_year) is not None and not 0 < demand < math.inf:
            raise InputError(f"demand_gwh_per_year must be above zero; got {demand}.")
        super().__post_init__()
        object.__setattr__(self, "generation", tuple(self.generation))
        taken = [each.name for each in (*self.fleet, *self.fleet._in_units)]
        for source in self.generation:
            if not isinstance(source, Generation):
                raise InputError("generation is a list of Generation objects.")
            if source.name in taken:
                raise InputError(f"Generation {source.name!r} shares its name. Give it its own.")
            taken.append(source.name)
            capacity_factors(self.trace, source)
        object.__setattr__(
            self, "generation", tuple(placed(self.trace, s) for s in self.generation)
        )

    @property
    def standards(self) -> dict[str, float]:
        """The reliability standards that it sets, by their keys."""
        keys = "reliability_gwh_per_year", "reliability_hours_per_year"
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @property
    def _sources(self) -> list[Path]:
        """The files that it was read from, for `sources_of`."""
        return [*filter(None, [self.file]), *sources_of(self.trace)]

    def with_fleet(self, fleet: Fleet | Iterable[Store]) -> Scenario:
        """The scenario with other stores.

        Its generators, regions and lines stay, unless the fleet has its own.
        """
        fleet = fleet if isinstance(fleet, Fleet) else Fleet(fleet, regions=self.fleet.regions)
        keys = "generators", "lost_load_per_mwh", "regions", "lines"
        kept = {k: own for k in keys if (own := getattr(self.fleet, k)) and not getattr(fleet, k)}
        return replace(self, fleet=replace(fleet, **kept) if kept else fleet)

    def with_generators(
        self, generators: Iterable[Generator], lost_load_per_mwh: float | None = None
    ) -> Scenario:
        """The scenario with these generators in place of its own. None keeps its price."""
        price = self.fleet.lost_load_per_mwh if lost_load_per_mwh is None else lost_load_per_mwh
        fleet = replace(self.fleet, generators=tuple(generators), lost_load_per_mwh=price)
        return replace(self, fleet=fleet)

    def with_generation(self, generation: Iterable[Generation]) -> Scenario:
        """The scenario with other capacities, costs or bounds for its sources, and their output."""
        changed = {source.name: source for source in generation}
        own = {source.name: source for source in self.generation}
        for name in changed:
            check_choice("generation with a cost", name, own)
        factors = {name: capacity_factors(self.trace, source) for name, source in own.items()}
        sources = [placed(self.trace, source) for source in (own | changed).values()]
        if sources == list(self.generation) and factors.keys() <= self.trace.parts.per_gw.keys():
            return self
        trace = with_output(self.trace, factors, {s.name: s.capacity_gw for s in sources})
        recipe = self.recipe.building(sources) if isinstance(self.recipe, TraceTable) else None
        trace = with_sources(trace, sources_of(self.trace))
        return replace(self, trace=trace, generation=sources, recipe=recipe)

    def with_forecast(self, forecast: ForecastLike) -> Scenario:
        """The scenario with this forecast. None keeps its own, and `"none"` takes that away."""
        return self if forecast is None else replace(self, forecast=as_forecast(forecast))

    @cached_property
    def _forecaster(self) -> Forecaster | None:
        return Forecaster.for_trace(self.forecast, self.trace) if self.forecast else None

    def with_trace(self, trace: Trace | ArrayLike) -> Scenario:
        """The scenario on other weather, which must have any series that the fleet names."""
        return replace(
            self,
            trace=_as_trace(trace),
            recipe=None,
            series_recipes={},
            demand_gwh_per_year=None,
            generation=(),
            data_warnings=(),
        )

    def sample_trace(
        self,
        years: int | None = None,
        seed: int | None = None,
        *,
        split: Split = None,
        block_days: int | None = None,
    ) -> Trace:
        """The trace, or other weather like it.

        Generated weather is generated afresh for `years` and `seed`. A recorded trace, or any
        trace with a `split` or `block_days`, is resampled.
        """
        if all(option is None for option in (years, seed, split, block_days)):
            return self.trace
        return with_sources(self._sample(years, seed, split, block_days), self._sources)

    def _sample(
        self, years: int | None, seed: int | None, split: Split, block_days: int | None
    ) -> Trace:
        recipe, resampled = self.recipe, split is not None or block_days is not None
        if recipe and recipe.generated and _follows_recipe(self) and not resampled:
            given = {"years": years, "seed": seed}
            changes = {key: value for key, value in given.items() if value is not None}
            generated = recipe.generated.model_copy(update=changes)
            trace = recipe.model_copy(update={"generated": generated}).build(self.folder)
            return with_named_series(trace, self.series_recipes, self.folder)
        if years is not None:
            most = int(MAX_STEPS * self.trace.step_hours / HOURS_PER_YEAR)
            check_count("The number of years", years, most=most)
        elif seed is not None:
            raise InputError("A seed resamples a recorded trace. Give the number of years too.")
        weather = choose_weather(self.trace, split, years, seed or 0, block_days, unbroken=True)
        for caution in unlike_in_words(weather.describe()):
            warn(caution)
        return weather.to_trace()

    @together()
    def save(self, path: PathLike) -> None:
        """Write a scenario file. A trace that came from no file is written beside it as CSV.

        It may replace the scenario file that was loaded, but none of the data.
        """
        target = Path(path)
        data = [file for file in self._sources if file != self.file]
        check_outputs(sides={target: SCENARIO_MARK} | side_files(self, target), reads=data)
        folders = self.folder, target.resolve().parent
        if self.recipe is not None and _follows_recipe(self):
            trace = self.recipe.table(*folders)
            series = {name: each.table(*folders) for name, each in self.series_recipes.items()}
        else:
            (values,) = side_files(self, target)
            step = step_keys(self.trace.step_hours)
            file = {"file": values.name} | step
            columns, trace = _trace_table(self, file)
            trace = step | trace
            write_trace(self.trace.with_series(columns), values)
            units = {store.inflow: "GW" for store in self.fleet}
            series = {
                name: file | {"column": name, "unit": units.get(name, "capacity_factor")}
                for name in self.trace.series
            } | {name: each.table(folders[1]) for name, each in self.trace.series.yearly.items()}
        tables = file_tables(self, trace, series, self.forecast)
        write_text(target, tomli_w.dumps({"format_version": FORMAT_VERSION} | tables))


ScenarioLike = Scenario | PathLike


def with_cap_price(scenario: Scenario, price: float) -> Scenario:
    """With this price on emissions in the running costs, in place of any before.

    The price holds emissions to a cap. It steers the dispatch, and nobody pays it.
    """
    change = price - (scenario.cap_price_per_t or 0.0)
    if not change:
        return scenario
    return replace(scenario, fleet=charging(scenario.fleet, change), cap_price_per_t=price or None)


def at_true_costs(scenario: Scenario) -> Fleet:
    """Its fleet, with the running costs that are paid."""
    return charging(scenario.fleet, -(scenario.cap_price_per_t or 0.0))


def charging(fleet: Fleet, change: float) -> Fleet:
    """With this much more to pay for each tonne."""
    dearest = fleet.lost_load_per_mwh or math.inf

    def charged(each: Any) -> Any:
        cost = round(each.marginal_cost_per_mwh + change * each.emissions_t_per_mwh, 9)
        return replace(each, marginal_cost_per_mwh=min(max(cost, 0.0), dearest))

    if not change:
        return fleet
    generators, stores = (tuple(map(charged, own)) for own in (fleet.generators, fleet.stores))
    return replace(fleet, generators=generators, stores=stores)


def note_cap_price(scenario: Scenario) -> None:
    """Warn that a reported objective holds the cap's price, and so is not the money paid."""
    if price := scenario.cap_price_per_t:
        logging.getLogger("tideover").warning(
            "The objective here includes %s a tonne, which holds emissions to the cap and is not "
            "paid. For the true costs, use `tideover evaluate`.",
            f"{price:,.4g}",
        )


def terms_of(scenario: Scenario) -> dict[str, Any]:
    """The keys for sizing that it sets."""
    terms = {key: getattr(scenario, key) for key in TERMS}
    return {key: value for key, value in terms.items() if value is not None and value is not False}


def _trace_table(
    scenario: Scenario, file: dict[str, Any]
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The columns that `file` needs beyond the residual and the series, and how to read it."""
    trace, in_gw, regions = scenario.trace, file | {"unit": "GW"}, scenario.fleet.regions
    is_plain = not scenario.generation and (scenario.fleet.stores_alone or trace.generated)
    # Parts that are not placed in the regions say nothing of them.
    is_placed = bool(trace.parts.regions or trace.parts.demands)
    parts = NO_PARTS if is_plain or (regions and not is_placed) else trace.parts
    if not regions and DEMAND not in parts:
        if scenario.generation:
            raise InputError("Generation on one node is saved with its demand, which is unknown.")
        return {}, {"residual": file | {"column": "residual_gw", "unit": "GW"}}
    columns: dict[str, Floats] = {}

    def written(column: str, values: Floats) -> dict[str, Any]:
        columns[column] = values
        return in_gw | {"column": column}

    def of_region(name: str) -> dict[str, Any]:
        if name in parts.demands:
            return {"demand": written(f"demand_gw:{name}", parts.demands[name])}
        if DEMAND in parts or name in parts.regions.values():
            return {}
        return {"residual": in_gw | {"column": region_series(name), "positive": "surplus"}}

    table: dict[str, Any] = {"regions": [{"name": name} | of_region(name) for name in regions]}
    if not regions:
        table = {"demand": written("demand_gw", parts[DEMAND])}
    offered = {source.name: replace(source, region=None) for source in scenario.generation}
    for name in (name for name in parts if name != DEMAND):
        if source := offered.get(name):
            factors = written(f"capacity_factor:{name}", capacity_factors(trace, source))
            keys = store_table(source) | factors | {"unit": "capacity_factor"}
        else:
            keys = {"name": name} | written(f"generation_gw:{name}", parts[name])
        home = {"region": parts.regions[name]} if regions else {}
        table.setdefault("generation", []).append(keys | home)
    return columns, table


def file_tables(
    scenario: Scenario,
    trace: Mapping[str, Any] | None,
    series: Mapping[str, Any],
    forecast: Forecast | None = None,
) -> dict[str, Any]:
    """A scenario as its file has it. `trace` and `series` are the tables that locate its data."""
    fleet, trace = scenario.fleet, dict(trace or {})
    located = {each["name"]: each for each in trace.pop("regions", ())}
    tables: dict[str, Any] = {
        "trace": trace,
        "regions": None,
        "forecast": forecast and stated(forecast),
        "stores": [store_table(store) for store in fleet],
        **supply_tables(fleet),
    }
    tables["regions"] = [located.get(name, {"name": name}) for name in fleet.regions]
    shares = dict.fromkeys(["generators", "lines"], GeneratorTable.series_key)
    for kind, key in ({"stores": StoreTable.series_key} | shares).items():
        for row in tables.get(kind, ()):
            if key in row:
                row[key] = series.get(row[key], row[key])
    settings: dict[str, Any] = {"name": scenario.name, "capacity_basis": fleet.capacity_basis}
    settings |= scenario.standards | terms_of(scenario)
    return settings | {key: table for key, table in tables.items() if table}


def mean_inflow_gw(store: Store, series: Mapping[str, Floats]) -> float:
    return store.inflow_gw if store.inflow is None else float(series[store.inflow].mean())


def forecasting(scenario: Scenario, weather: SomeWeather, seed: int | None = None) -> SomeWeather:
    """The weather with the scenario's forecast, if it has one. By default the seed is its own."""
    if weather.forecaster is not None or scenario._forecaster is None:
        return weather
    return scenario._forecaster.given_to(weather, seed)


def side_files(scenario: Scenario, target: Path) -> dict[Path, bytes]:
    """What saving at `target` writes beside it, as `check_outputs` takes it."""
    if _follows_recipe(scenario):
        return {}
    check_writable(target)
    check_dates(scenario.trace.start.year, scenario.trace.years)
    # A scenario's paths start from the folder that a link to it leads to.
    values = (target.resolve() if target.is_symlink() else target).with_suffix(".residual.csv")
    its_own = has_mark(target, re.escape(tomli_w.dumps({"file": values.name}).strip()).encode())
    return {values: TRACE_MARK if its_own else NO_MARK}


def _follows_recipe(scenario: Scenario) -> bool:
    """Whether its file's tables still make all of its weather."""
    if scenario.recipe is None:
        return False
    regions = {each.name for each in scenario.recipe.regions}
    made = {*scenario.series_recipes, *map(region_series, regions)}
    return regions == set(scenario.fleet.regions) and set(scenario.trace.series) <= made


def _as_trace(given: Any) -> Trace:
    if isinstance(given, Trace):
        return given
    return Trace.from_series(given) if on_times(given) else Trace(given)


def as_typed(scenario: Scenario) -> str:
    """How a command run from here would name the scenario."""
    file = scenario.file
    if file is None:
        return "SCENARIO"
    if file.parent == _BUILTIN:
        return file.stem
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)


def builtin_scenarios() -> list[str]:
    """The names of the scenarios that need no file: the paper's fleets on generated weather."""
    return sorted(file.stem for file in _BUILTIN.glob("*.toml"))


def load_scenario(scenario: ScenarioLike = DEFAULT_SCENARIO) -> Scenario:
    """A scenario from a built-in name or a TOML file. A `Scenario` passes through."""
    loaded = _loaded(scenario)
    note_input(*sources_of(loaded))
    return loaded


def _loaded(scenario: ScenarioLike) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"A scenario is a name, a TOML file or a Scenario; got {scenario!r}.")
    if scenario in builtin_scenarios():
        return _builtin(scenario)
    path = Path(scenario)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 (for overlong names)
        raise InputError(
            f"Unknown scenario {str(scenario)!r}. {suggestion(scenario, builtin_scenarios())} "
            "Or give the path of a TOML file."
        )
    return _read(path)


@cache
def _builtin(name: str) -> Scenario:
    return _read(_BUILTIN / f"{name}.toml")


def builtin_fleet(name: str) -> Fleet:
    """A built-in scenario's fleet, without generating its weather."""
    return read_table(_BUILTIN / f"{name}.toml").fleet()


def _read(path: Path) -> Scenario:
    with kept_warnings() as given:
        scenario = _built(path)
    return replace(scenario, data_warnings=tuple(given))


def _built(path: Path) -> Scenario:
    with one_run() as listed:
        table = read_table(path)
    folder = path.resolve().parent
    try:
        fleet, series = table.fleet(), table.named_series()
        with one_run() as data:
            trace, demand = table.trace.build_with_demand(folder, series)
        scenario = Scenario(
            fleet,
            with_sources(trace, list(dict.fromkeys([path.absolute(), *listed, *data]))),
            table.name or path.stem,
            table.reliability_gwh_per_year,
            reliability_hours_per_year=table.reliability_hours_per_year,
            demand_gwh_per_year=demand,
            forecast=Forecast(**dict(table.forecast)) if table.forecast else None,
            generation=table.trace.generation_of(trace),
            **{key: getattr(table, key) for key in TERMS},
            recipe=table.trace,
            series_recipes=series,
            folder=folder,
            file=path.absolute(),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if scenario.generation:  # its sizes may be mere placeholders
        return scenario
    firm = sum(generator.capacity_gw for generator in fleet.generators)
    inflow = sum(mean_inflow_gw(store, trace.series) for store in fleet)
    warn_if_implausible(scenario.trace, float(fleet.output_gw.sum()) + firm, firm + inflow)
    return scenario
