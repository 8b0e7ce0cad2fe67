"""The tables of a scenario file, and their way to and from `Store`, `Generator` and the like.

A table takes its keys from its dataclass, which also judges their values. So a new field of a
store or a generator is read and written with no change here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...fileio.ceilings import MAX_REGIONS
from ...fileio.errors import InputError
from ...fileio.toml_tables import SettingsTable, folded, parse, read_toml, with_keys_of
from ...traces.forecast import Forecast
from ...traces.recipes import assembly
from ...traces.recipes.assembly import Availability, Inflow, NamedSeries, Region, RegionName
from ...traces.recipes.recipe import GENERATED_OVERCAPACITY, Generated, TraceRecipe
from ...traces.trace import HOURS_PER_YEAR, Parts, Trace, with_parts
from .costs import PRICE_KEYS, Cost, Sizes, Terms
from .generator_files import names_a_file, rows_of
from .generators import Generation, Generator
from .lines import Line, own_names
from .stores import DIMENSIONS, CapacityBasis, Fleet, Store

# New keys need no new version, since a release refuses any key that it does not know.
FORMAT_VERSION = 1
TERMS = tuple(field.name for field in fields(Terms))
_ENDS = {"from_region": "from", "to_region": "to"}
_OUTAGE_HINTS = (
    ("mttr|repair", "The mean length of an outage is repair_hours."),
    ("mttf|^e?for(?!ward)", "Give forced_outage_rate, the share of the time that a unit is out."),
)


@with_keys_of(Sizes)
class SizesTable(SettingsTable):
    """`at_least`, `at_most`, or a lifetime for each part of a store."""


@with_keys_of(Cost)
class CostTable(SettingsTable):
    hints = (
        ("fom|o.?m|upkeep", "Fixed upkeep is upkeep_share, or a key that ends in _year."),
        ("discount|currency", "That goes at the top of the file."),
    )

    lifetime_years: float | SizesTable | None = None


def _as_argument(key: str, value: Any) -> Any:
    """A table of costs or sizes as its dataclass, and any other value as it is."""
    if not isinstance(value, CostTable | SizesTable):
        return value
    kind: Any = Cost if isinstance(value, CostTable) else Sizes
    try:
        return kind(**{inner: _as_argument(inner, each) for inner, each in value})
    except InputError as error:
        raise InputError(f"{key}.{error}") from None


def stated(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults, with any inner ones as tables."""
    return {
        field.name: stated(value) if is_dataclass(value) else value
        for field in fields(record)
        if (value := getattr(record, field.name)) != field.default
    }


class OfferTable(SettingsTable):
    """The keys of anything that sizing may build."""

    hints: ClassVar[tuple[tuple[str, str], ...]] = (
        ("lifetime|upkeep|per_kw", "That goes inside cost = { ... }."),
    )

    cost: CostTable | None = None
    fixed: tuple[str, ...] = ()
    at_least: SizesTable | None = None
    at_most: SizesTable | None = None

    def offer(self, owner: str) -> dict[str, Any]:
        """These four keys, as `Store` and the like take them."""
        try:
            return {key: _as_argument(key, getattr(self, key)) for key in OfferTable.model_fields}
        except InputError as error:
            raise InputError(f"{owner}: {error}") from None

    def offering(self, source: Generation, **scale: float) -> Self:
        """With this source's costs and bounds, and with `scale` in place of any share."""
        keys = self.model_dump(exclude_unset=True, exclude={*OfferTable.model_fields, "share"})
        offer = {
            key: value for key, value in stated(source).items() if key in OfferTable.model_fields
        }
        return self.model_validate(keys | offer | {"fixed": source.fixed} | scale)


class GenerationTable(OfferTable, assembly.GenerationSource):
    """`[[trace.generation]]`."""


class GeneratedSource(OfferTable):
    """`[trace.generated.wind]` or `.solar`. The model gives only the shape of its output."""

    capacity_factor: Annotated[float, Field(gt=0, le=1)]


class GeneratedTable(Generated):
    """`[trace.generated]`, whose wind and solar may be on offer to sizing."""

    wind: GeneratedSource | None = None
    solar: GeneratedSource | None = None

    @property
    def offered(self) -> dict[str, GeneratedSource]:
        return {name: each for name in ("wind", "solar") if (each := getattr(self, name))}


class TraceTable(TraceRecipe):
    """`[trace]`, whose sources of generation may have costs and bounds."""

    needs_generation = False  # generators or inflow may meet the demand instead

    generation: tuple[GenerationTable, ...] = ()
    generated: GeneratedTable | None = None

    def _mean_gw(self, weather: GeneratedTable) -> dict[str, float]:
        """Of generated wind and solar, in the long run."""
        spare = GENERATED_OVERCAPACITY if self.overcapacity is None else self.overcapacity
        total = (1 + spare) * weather.annual_twh * 1e3 / HOURS_PER_YEAR
        return {"wind": weather.wind_share * total, "solar": (1 - weather.wind_share) * total}

    def _mixed(self, weather: GeneratedTable, mean_gw: dict[str, float]) -> Self:
        """With the share of wind, and the overcapacity, that give these mean outputs."""
        demand_gw = weather.annual_twh * 1e3 / HOURS_PER_YEAR
        total = max(sum(mean_gw.values()), 1e-12 * demand_gw)
        weather = weather.model_copy(update={"wind_share": mean_gw["wind"] / total})
        return self.model_copy(update={"generated": weather, "overcapacity": total / demand_gw - 1})

    def build(self, folder: Path) -> Trace:
        trace, weather = super().build(folder), self.generated
        if weather is None or not weather.offered:
            return trace
        mean_gw, parts = self._mean_gw(weather), trace.parts
        if not all(mean_gw[name] for name in weather.offered):
            # A source that gives nothing shows no shape, so 1 GW of it is generated to find that.
            mean_gw = {name: gw or float(name in weather.offered) for name, gw in mean_gw.items()}
            parts = self._mixed(weather, mean_gw).build(folder).parts
        factors = {
            name: parts[name] * (each.capacity_factor / mean_gw[name])
            for name, each in weather.offered.items()
        }
        return with_parts(trace, Parts(trace.parts, factors))

    def generation_of(self, trace: Trace) -> list[Generation]:
        """The sources that have costs or bounds, in the trace that this built."""
        found: list[tuple[str, float, OfferTable]] = []
        if weather := self.generated:
            mean_gw = self._mean_gw(weather)
            found += [(n, mean_gw[n] / s.capacity_factor, s) for n, s in weather.offered.items()]
        for each in self.generation:
            if each.name and each.sizing_keys:
                output, factors = trace.parts[each.name], trace.parts.per_gw[each.name]
                gw = each.capacity_gw if each.constant_gw is None else each.constant_gw
                gw = float(output.sum() / factors.sum()) if gw is None else gw
                found.append((each.name, gw, each))
        return [Generation(n, gw, **table.offer(f"Generation {n!r}")) for n, gw, table in found]

    def building(self, generation: Sequence[Generation]) -> Self | None:
        """The recipe for these capacities of its sources. None if it did not offer them."""
        sources = {source.name: source for source in generation}
        if weather := self.generated:
            if sources.keys() != weather.offered.keys():
                return None
            tables = {name: each.offering(sources[name]) for name, each in weather.offered.items()}
            built = {n: sources[n].capacity_gw * each.capacity_factor for n, each in tables.items()}
            return self._mixed(weather.model_copy(update=tables), self._mean_gw(weather) | built)
        if sources.keys() != {each.name for each in self.generation if each.sizing_keys}:
            return None
        entries = tuple(
            each.offering(new, **{"capacity_gw" if each.file else "constant_gw": new.capacity_gw})
            if (new := sources.get(each.name or ""))
            else each
            for each in self.generation
        )
        spare = self.overcapacity if any(each.share is not None for each in entries) else None
        return self.model_copy(update={"generation": entries, "overcapacity": spare})


class MemberTable(OfferTable):
    """An entry of `[[stores]]`, `[[generators]]` or `[[lines]]`.

    One of its keys may hold a series. In Python that is in the trace, and the member has its name.
    """

    kind: ClassVar[Any]
    series_key: ClassVar[str]
    series_prefix: ClassVar[str]

    name: str

    @property
    def series(self) -> dict[str, NamedSeries]:
        """Its series by name, if it has one."""
        source = getattr(self, self.series_key)
        return {f"{self.series_prefix}:{self.name}": source} if source else {}

    def member(self) -> Any:
        offer = self.offer(f"{self.kind.__name__} {self.name!r}")
        return self.kind(**dict(self) | offer | {self.series_key: next(iter(self.series), None)})

    @classmethod
    def member_from(cls, row: Mapping[str, Any], where: str) -> Any:
        """From plain data, in which a series is given by its name."""
        member = parse(cls, {**row, cls.series_key: None}, where).member()
        return replace(member, **{cls.series_key: row.get(cls.series_key)})


@with_keys_of(Store)
class StoreTable(MemberTable):
    kind, series_key, series_prefix = Store, "inflow", "inflow_gw"
    hints = (
        *OfferTable.hints,
        ("max_hours|hours", "A fixed duration is duration_hours."),
        (
            "charge.?eff|eff.*(charge|store|dispatch)",
            "A store has one efficiency, for the round trip: that of charging times that of "
            "discharging.",
        ),
        (
            "min.*(fraction|level|soc)|(fraction|level|soc).*min|depth",
            "A store can be run down to empty. Give only the usable part as its capacity.",
        ),
        ("release|must|min.*(flow|gw|out|gen)", "A least release is minimum_output_gw."),
    )

    inflow: Inflow | None = None
    region: RegionName | None = None


@with_keys_of(Generator)
class GeneratorTable(MemberTable):
    kind, series_key, series_prefix = Generator, "availability", "availability"
    hints = (
        *OfferTable.hints,
        *_OUTAGE_HINTS,
        (
            "stable|pmin|commit|min.*(load|power|up|down)|start",
            "A minimum that applies only while a plant runs is not convex, and so cannot be "
            "represented. What must run at all times is minimum_gw.",
        ),
        ("must|min", "What must run at all times is minimum_gw."),
        ("ramp", "A generator can move at once to any power from minimum_gw to its capacity."),
    )

    availability: Availability | None = None
    region: RegionName | None = None


@with_keys_of(Line)
class LineTable(MemberTable):
    kind, series_key, series_prefix = Line, "availability", "availability"
    hints = (
        *OfferTable.hints,
        *_OUTAGE_HINTS,
        ("loss|effic", "Lines lose nothing: losses cannot be represented."),
        (
            "react|resist|imped|suscept|admitt|volt|ptdf|^[xrb](_pu)?$",
            "Power takes any route that has room: Kirchhoff's laws cannot be represented.",
        ),
        ("bus|region|zone|node|source|target", "A line's ends are from and to."),
        ("marginal|hurdle|wheel", "A line has no running cost."),
        ("back", "What it carries back is reverse_gw."),
        ("nom|ntc|limit|forward|rating", "What it carries is capacity_gw."),
    )

    name: str = ""
    from_region: RegionName = Field(alias="from")
    to_region: RegionName = Field(alias="to")
    availability: Availability | None = None


@with_keys_of(Forecast)
class ForecastTable(SettingsTable):
    skill: list[list[float]] = []  # noqa: RUF012 (pydantic copies it)


@with_keys_of(Terms)
class ScenarioTable(SettingsTable):
    hints = (
        (
            "reliability.*day|lole",
            "A standard is reliability_gwh_per_year, or reliability_hours_per_year.",
        ),
        ("voll", "The price of unserved energy is lost_load_per_mwh."),
        ("co2|carbon|emission", "A cap on emissions is emissions_cap_t_per_year."),
        ("wacc|interest", "The cost of capital is discount_rate."),
        ("link|branch|interconn|interface|transmission", "Regions are joined by [[lines]]."),
        ("bus|zone|node|area", "The places of a network are [[regions]]."),
    )

    format_version: int = FORMAT_VERSION
    name: str | None = None
    capacity_basis: CapacityBasis = "stored"
    reliability_gwh_per_year: float | None = None
    reliability_hours_per_year: float | None = None
    lost_load_per_mwh: float | None = None
    cyclic_levels: bool | tuple[str, ...] = False
    regions: tuple[Region, ...] = ()  # before the trace, which is made from them
    trace: TraceTable
    forecast: ForecastTable | None = None
    stores: tuple[StoreTable, ...] = ()
    generators: tuple[GeneratorTable, ...] = ()
    lines: tuple[LineTable, ...] = ()

    @field_validator("regions", mode="before")
    @classmethod
    def _allow_bare_names(cls, value: object) -> object:
        if not isinstance(value, list):
            return value
        return [{"name": each} if isinstance(each, str | int) else each for each in value]

    @field_validator("trace", mode="before")
    @classmethod
    def _with_regions(cls, table: object, info: ValidationInfo) -> object:
        if not isinstance(table, Mapping):
            return table
        if "regions" in map(folded, table):
            raise InputError("regions go at the top of the file. Head each with [[regions]].")
        return {**table, "regions": regions} if (regions := info.data.get("regions")) else table

    @field_validator("lines")
    @classmethod
    def _named(cls, lines: tuple[LineTable, ...]) -> tuple[LineTable, ...]:
        named = zip(lines, own_names(lines), strict=True)
        return tuple(line.model_copy(update={"name": name}) for line, name in named)

    @model_validator(mode="after")
    def _check_tables_agree(self) -> Self:
        if not self.stores and not self.generators:
            raise InputError("stores: this key is missing. Add [[stores]], [[generators]] or both.")
        ready = any(each.residual for each in self.regions)
        wanted = self.trace.demand or (any(each.demand for each in self.regions) and not ready)
        unmet = wanted and not self.trace.generation and not self.generators
        if unmet and not any(each.member().has_inflow for each in self.stores):
            raise InputError(
                "demand needs at least one [[trace.generation]] or [[generators]] beside it. "
                "Add one."
            )
        sources = {source.name for source in self.trace.generation}
        if twice := [each.name for each in self.generators if each.name in sources]:
            raise InputError(
                f"A generator and a source of generation are both named {twice[0]!r}. "
                "Give each its own name."
            )
        return self

    def fleet(self) -> Fleet:
        return Fleet(
            [table.member() for table in self.stores],
            self.capacity_basis,
            generators=[table.member() for table in self.generators],
            lost_load_per_mwh=self.lost_load_per_mwh,
            regions=[table.name for table in self.regions],
            lines=[table.member() for table in self.lines],
        )

    def named_series(self) -> dict[str, NamedSeries]:
        """The series that the fleet reads, by the names that it gives them."""
        members = [*self.stores, *self.generators, *self.lines]
        return {name: source for member in members for name, source in member.series.items()}


def read_table(path: Path) -> ScenarioTable:
    raw = read_toml(path)
    # The version comes first, since a later format may have keys that are unknown here.
    version = raw.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}, and this Tideover reads {FORMAT_VERSION}. "
            "If a later release wrote the file, upgrade Tideover."
        )
    keys = {folded(key): value for key, value in raw.items()}
    if isinstance(regions := keys.get("regions"), list) and len(regions) > MAX_REGIONS:
        raise InputError(
            f"{path} has {len(regions):,} regions; the limit is {MAX_REGIONS}. Merge some."
        )
    if regions and "trace" not in keys:
        raw["trace"] = {}
    for key, entries in raw.items():
        if folded(key) == "generators" and isinstance(entries, list):
            raw[key] = [row for k in range(len(entries)) for row in _generators(entries, k, path)]
    return parse(ScenarioTable, raw, str(path))


def _generators(entries: list[Any], k: int, path: Path) -> list[Any]:
    """The entry itself, or one for each row of its file."""
    if not names_a_file(entries[k]):
        return [entries[k]]
    try:
        rows = []
        for place, keys in rows_of(entries[k], path.resolve().parent):
            rows.append(parse(GeneratorTable, keys, place))
            try:
                rows[-1].member()
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        return rows
    except InputError as error:
        raise InputError(f"{path}: generators[{k + 1}]: {error}") from None


def store_table(store: Store | Generator | Generation | Line) -> dict[str, Any]:
    """The keys of a store or the like, leaving out those at their defaults."""
    table = {_ENDS.get(key, key): value for key, value in stated(store).items()}
    if "fixed" in table:
        table["fixed"] = list(table["fixed"])
    if (cost := table.get("cost")) is not None:
        # The first release knew only these three, and wrote them all. Checkpoints hold its digests.
        capital = {PRICE_KEYS[key]: 0.0 for key in DIMENSIONS}
        plain = cost.keys() <= capital.keys()
        table["cost"] = (
            capital | cost if plain else {key: each for key, each in cost.items() if each}
        )
    return table


def supply_tables(fleet: Fleet) -> dict[str, Any]:
    """What a fleet has beyond its stores, as plain data. It is empty if there is nothing."""
    tables = {
        "lost_load_per_mwh": fleet.lost_load_per_mwh,
        "generators": [store_table(generator) for generator in fleet.generators],
        "regions": list(fleet.regions),
        "lines": [store_table(line) for line in fleet.lines],
    }
    return {key: value for key, value in tables.items() if value}


def fleet_from_tables(tables: Mapping[str, Any], where: str) -> Fleet:
    """From plain data: `capacity_basis`, `stores` by `store_table`, and `supply_tables`."""
    return Fleet(
        [StoreTable.member_from(row, where) for row in tables["stores"]],
        tables["capacity_basis"],
        generators=[GeneratorTable.member_from(row, where) for row in tables.get("generators", ())],
        lost_load_per_mwh=tables.get("lost_load_per_mwh"),
        regions=tables.get("regions", ()),
        lines=[LineTable.member_from(row, where) for row in tables.get("lines", ())],
    )
