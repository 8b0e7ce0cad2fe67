"""The keys of a scenario file. `Store` and `Scenario` judge the values."""

import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ...fileio.errors import InputError
from ...fileio.toml_tables import SettingsTable
from ...traces.forecasts.forecast import Forecast, Kind
from ...traces.recipes.recipe import TraceRecipe
from .stores import CapacityBasis, Cost, Fleet, Sizes, Store

FORMAT_VERSION = 1


class CostTable(SettingsTable):
    capacity_per_kwh: float = 0.0
    output_per_kw: float = 0.0
    input_per_kw: float = 0.0


class SizesTable(SettingsTable):
    capacity_gwh: float | None = None
    output_gw: float | None = None
    input_gw: float | None = None


class StoreTable(SettingsTable):
    hints = (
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
    cost: CostTable | None = None
    equal_power: bool = False
    fixed: tuple[str, ...] = ()
    at_least: SizesTable | None = None
    at_most: SizesTable | None = None

    def store(self) -> Store:
        values = self.model_dump()
        for key, kind in [("cost", Cost), ("at_least", Sizes), ("at_most", Sizes)]:
            try:
                values[key] = values[key] and kind(**values[key])
            except InputError as error:
                raise InputError(f"Store {self.name!r}: {key}.{error}") from None
        return Store(**values)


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
            "reliability.*(hour|day)|lole",
            "The standard is on unserved energy. Hours of lost load are reported, but not limited.",
        ),
    )

    format_version: int = FORMAT_VERSION
    name: str | None = None
    capacity_basis: CapacityBasis = "stored"
    reliability_gwh_per_year: float | None = None
    trace: TraceRecipe
    forecast: ForecastTable | None = None
    stores: list[StoreTable]

    def fleet(self) -> Fleet:
        return Fleet([table.store() for table in self.stores], self.capacity_basis)


def check_version(raw: dict[str, Any], path: Path) -> None:
    """Checked before the keys, since a later format may have keys that are unknown here."""
    version = raw.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}, and this Tideover reads {FORMAT_VERSION}. "
            "If a later release wrote the file, upgrade Tideover."
        )


def store_table(store: Store) -> dict[str, Any]:
    """A store's keys, leaving out those at their defaults."""
    values = asdict(store, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
    changed = [f.name for f in fields(store) if getattr(store, f.name) != f.default]
    return {key: list(values[key]) if key == "fixed" else values[key] for key in changed}


def forecast_table(forecast: Forecast) -> dict[str, Any]:
    changed = [f.name for f in fields(forecast) if getattr(forecast, f.name) != f.default]
    return {key: getattr(forecast, key) for key in changed}
