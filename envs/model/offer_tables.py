"""The keys of a scenario file that give costs and bounds, and the `[trace]` that may have them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from ...fileio.errors import InputError
from ...fileio.toml_tables import SettingsTable
from ...traces.parts import Parts
from ...traces.recipes import assembly
from ...traces.recipes.recipe import GENERATED_OVERCAPACITY, Generated, TraceRecipe
from ...traces.trace import HOURS_PER_YEAR, Trace, with_parts
from .costs import Cost, Sizes
from .generation import Generation


class SizesTable(SettingsTable):
    capacity_gwh: float | None = None
    output_gw: float | None = None
    input_gw: float | None = None
    capacity_gw: float | None = None


class CostTable(SettingsTable):
    hints = (
        ("fom|o.?m|upkeep", "Fixed upkeep is upkeep_share, or a key that ends in _year."),
        ("discount|currency", "That goes at the top of the file."),
    )

    capacity_per_kwh: float = 0.0
    output_per_kw: float = 0.0
    input_per_kw: float = 0.0
    capacity_per_kw: float | None = None
    capacity_per_kwh_year: float | None = None
    output_per_kw_year: float | None = None
    input_per_kw_year: float | None = None
    capacity_per_kw_year: float | None = None
    upkeep_share: float | None = None
    lifetime_years: float | SizesTable | None = None


class OfferTable(SettingsTable):
    hints: ClassVar[tuple[tuple[str, str], ...]] = (
        ("lifetime|upkeep|per_kw", "That goes inside cost = { ... }."),
    )

    cost: CostTable | None = None
    fixed: tuple[str, ...] = ()
    at_least: SizesTable | None = None
    at_most: SizesTable | None = None

    def offer(self, owner: str) -> dict[str, Any]:
        """These four keys, as `Store` and the like take them."""
        values = self.model_dump(include=set(OfferTable.model_fields))
        for key, kind in [("cost", Cost), ("at_least", Sizes), ("at_most", Sizes)]:
            try:
                if isinstance(years := (values[key] or {}).get("lifetime_years"), dict):
                    values[key]["lifetime_years"] = Sizes(**years)
                values[key] = values[key] and kind(**values[key])
            except InputError as error:
                raise InputError(f"{owner}: {key}.{error}") from None
        return values

    def offering(self, source: Generation, **scale: float) -> Self:
        """With this source's costs and bounds, and with `scale` in place of any share."""
        keys = self.model_dump(exclude_unset=True, exclude={*OfferTable.model_fields, "share"})
        for key in ("cost", "at_least", "at_most"):
            if given := getattr(source, key):
                keys[key] = _stated(given)
        return self.model_validate(keys | {"fixed": source.fixed} | scale)


def _stated(given: Cost | Sizes) -> dict[str, Any]:
    fields = type(given).__dataclass_fields__
    changed = {key: value for key, value in vars(given).items() if value != fields[key].default}
    return {k: _stated(v) if isinstance(v, Sizes) else v for k, v in changed.items()}


class GenerationTable(OfferTable, assembly.Generation):
    """`[[trace.generation]]`."""


class GeneratedSource(OfferTable):
    """`[trace.generated.wind]` or `.solar`. The model gives only the shape of its output."""

    capacity_factor: Annotated[float, Field(gt=0, le=1)]


class GeneratedTable(Generated):
    wind: GeneratedSource | None = None
    solar: GeneratedSource | None = None

    @property
    def offered(self) -> dict[str, GeneratedSource]:
        return {name: each for name in ("wind", "solar") if (each := getattr(self, name))}


class TraceTable(TraceRecipe):
    needs_generation = False  # generators or inflow may meet the demand instead

    generation: tuple[GenerationTable, ...] = ()
    generated: GeneratedTable | None = None

    def _mean_gw(self, weather: GeneratedTable) -> dict[str, float]:
        """Of generated wind and solar, in the long run."""
        spare = GENERATED_OVERCAPACITY if self.overcapacity is None else self.overcapacity
        total = (1 + spare) * weather.annual_twh * 1e3 / HOURS_PER_YEAR
        return {"wind": weather.wind_share * total, "solar": (1 - weather.wind_share) * total}

    def _mixed(self, weather: GeneratedTable, mean_gw: dict[str, float]) -> Self:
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
