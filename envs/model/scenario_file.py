"""The keys of a scenario file. `Store` and `Scenario` judge the values."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from ...fileio.errors import InputError
from ...fileio.toml_tables import SettingsTable, parse
from ...traces.forecasts.forecast import Forecast, Kind
from ...traces.recipes.named_series import Availability, Inflow, NamedSeries
from .generation import Generation
from .generators import Generator
from .offer_tables import OfferTable, TraceTable
from .stores import DIMENSIONS, CapacityBasis, Fleet, Store

# New keys need no new version, since a release refuses any key that it does not know.
FORMAT_VERSION = 1

# The keys at the top of the file that only sizing reads.
TERMS = (
    "currency",
    "discount_rate",
    "lifetime_years",
    "emissions_cap_t_per_year",
    "cap_price_per_t",
    "cyclic_levels",
)


class StoreTable(OfferTable):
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
    )

    name: str
    capacity_gwh: float
    output_gw: float
    input_gw: float
    efficiency: float
    lambda_per_hour: float | None = None
    initial_fraction: float = 1.0
    leakage_per_hour: float = 0.0
    equal_power: bool = False
    inflow_gw: float = 0.0
    inflow: Inflow | None = None
    duration_hours: float | None = None
    input_per_output: float | None = None

    def store(self) -> Store:
        values = self.model_dump()
        values["inflow"] = self.inflow and f"inflow_gw:{self.name}"
        return Store(**values | self.offer(f"Store {self.name!r}"))


class GeneratorTable(OfferTable):
    hints = (
        *OfferTable.hints,
        ("mttr|repair", "The mean length of an outage is repair_hours."),
        ("mttf|^e?for", "Give forced_outage_rate, the share of the time that a unit is out."),
        ("ramp|min|start", "A generator can run at any power up to its capacity, at once."),
    )

    name: str
    capacity_gw: float
    marginal_cost_per_mwh: float = 0.0
    emissions_t_per_mwh: float = 0.0
    units: int = 1
    forced_outage_rate: float = 0.0
    repair_hours: float | None = None
    availability: Availability | None = None

    def generator(self) -> Generator:
        values = self.model_dump()
        values["availability"] = self.availability and f"availability:{self.name}"
        return Generator(**values | self.offer(f"Generator {self.name!r}"))


class ForecastTable(SettingsTable):
    kind: Kind
    hours: float | None = None
    skill: list[list[float]] | None = None
    climate_split: str = "train"

    def forecast(self) -> Forecast:
        skill: Any = tuple(self.skill or ())
        hours = math.nan if self.hours is None else self.hours
        return Forecast(self.kind, hours, skill, self.climate_split)


class ScenarioTable(SettingsTable):
    hints = (
        (
            "reliability.*day|lole",
            "A standard is reliability_gwh_per_year, or reliability_hours_per_year.",
        ),
        ("voll", "The price of unserved energy is lost_load_per_mwh."),
        ("co2|carbon|emission", "A cap on emissions is emissions_cap_t_per_year."),
        ("wacc|interest", "The cost of capital is discount_rate."),
    )

    format_version: int = FORMAT_VERSION
    name: str | None = None
    capacity_basis: CapacityBasis = "stored"
    reliability_gwh_per_year: float | None = None
    reliability_hours_per_year: float | None = None
    lost_load_per_mwh: float | None = None
    currency: str | None = None
    discount_rate: float | None = None
    lifetime_years: float | None = None
    emissions_cap_t_per_year: float | None = None
    cap_price_per_t: float | None = None
    cyclic_levels: bool | tuple[str, ...] = False
    trace: TraceTable
    forecast: ForecastTable | None = None
    stores: tuple[StoreTable, ...] = ()
    generators: tuple[GeneratorTable, ...] = ()

    @model_validator(mode="after")
    def _check_tables_agree(self) -> Self:
        if not self.stores and not self.generators:
            raise InputError("stores: this key is missing. Add [[stores]], [[generators]] or both.")
        supplied = self.generators or any(each.inflow or each.inflow_gw for each in self.stores)
        if self.trace.demand and not self.trace.generation and not supplied:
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
            [table.store() for table in self.stores],
            self.capacity_basis,
            generators=[table.generator() for table in self.generators],
            lost_load_per_mwh=self.lost_load_per_mwh,
        )

    def named_series(self) -> dict[str, NamedSeries]:
        """The series that the fleet reads, by the names that it gives them."""
        pairs: list[tuple[str | None, NamedSeries | None]] = [
            *((table.store().inflow, table.inflow) for table in self.stores),
            *((table.generator().availability, table.availability) for table in self.generators),
        ]
        return {name: source for name, source in pairs if name and source}


def check_version(raw: dict[str, Any], path: Path) -> None:
    """Checked before the keys, since a later format may have keys that are unknown here."""
    version = raw.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}, and this Tideover reads {FORMAT_VERSION}. "
            "If a later release wrote the file, upgrade Tideover."
        )


def store_table(store: Store | Generator | Generation) -> dict[str, Any]:
    """The keys of a store or the like, leaving out those at their defaults."""
    values = asdict(store, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
    changed = [f.name for f in fields(store) if getattr(store, f.name) != f.default]
    if len(values.get("cost", ())) > len(DIMENSIONS):  # the first release wrote its three zeros
        values["cost"] = {key: value for key, value in values["cost"].items() if value}
    return {key: list(values[key]) if key == "fixed" else values[key] for key in changed}


def supply_tables(fleet: Fleet) -> dict[str, Any]:
    """What a fleet has beyond its stores, as plain data. It is empty if there is nothing."""
    tables = {
        "lost_load_per_mwh": fleet.lost_load_per_mwh,
        "generators": [store_table(generator) for generator in fleet.generators],
    }
    return {key: value for key, value in tables.items() if value}


def fleet_from_tables(tables: Mapping[str, Any], where: str) -> Fleet:
    """From plain data: `capacity_basis`, `stores` by `store_table`, and `supply_tables`."""
    stores = [
        replace(parse(StoreTable, {**row, "inflow": None}, where).store(), inflow=row.get("inflow"))
        for row in tables["stores"]
    ]
    generators = [
        replace(
            parse(GeneratorTable, {**row, "availability": None}, where).generator(),
            availability=row.get("availability"),
        )
        for row in tables.get("generators", ())
    ]
    return Fleet(
        stores,
        tables["capacity_basis"],
        generators=generators,
        lost_load_per_mwh=tables.get("lost_load_per_mwh"),
    )


def forecast_table(forecast: Forecast) -> dict[str, Any]:
    changed = [f.name for f in fields(forecast) if getattr(forecast, f.name) != f.default]
    return {key: getattr(forecast, key) for key in changed}
