"""The `[trace]` table of a scenario: which data make the trace, and how they are scaled."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, suggestion
from ...fileio.toml_tables import SettingsTable
from ..calendars import STEPS_A_YEAR
from ..markov.chain import MarkovChain
from ..trace import DEMAND, HOURS_PER_YEAR, Parts, Trace, with_parts
from .assembly import (
    Assembly,
    Demand,
    GenerationSource,
    Input,
    NamedSeries,
    Region,
    Residual,
    assemble,
    read_named,
    read_residual,
    with_named_series,
)
from .series import locate, move_files, moved, warn_if_implausible

__all__ = ["Residual", "TraceRecipe", "warn_if_implausible"]

GENERATED_OVERCAPACITY = 0.3


class Generated(SettingsTable):
    """`[trace.generated]`: weather drawn from a fitted model."""

    years: Annotated[int, Field(ge=1, le=MAX_STEPS // 8784)] = 37
    seed: Annotated[int, Field(ge=0)] | None = None
    wind_share: Annotated[float, Field(ge=0, le=1)] = 0.8
    annual_twh: Annotated[float, Field(gt=0, le=1e9)] = 600.0
    model: Annotated[str, Field(min_length=1)] | None = None


class Markov(SettingsTable):
    """`[trace.markov]`: weather drawn from a chain, given by its tables or by a saved `file`."""

    residual_gw: list[Any] | dict[str, Any] | None = None
    transitions: list[Any] | None = None
    file: Annotated[str, Field(min_length=1)] | None = None
    years: Annotated[int, Field(ge=1, le=MAX_STEPS // 8784)] = 37
    seed: Annotated[int, Field(ge=0)] = 0

    def chain(self, folder: Path, step_hours: float | None) -> MarkovChain:
        tables: list[Any] = [
            table for table in (self.residual_gw, self.transitions) if table is not None
        ]
        if len(tables) != (0 if self.file else 2):
            raise InputError("give either residual_gw and transitions, or the file of a chain.")
        if not self.file:
            return MarkovChain(tables[0], tables[1], step_hours or 1.0)
        if step_hours is not None:
            raise InputError("a saved chain has its own step. Remove step_hours or step.")
        return MarkovChain.load(locate(self.file, folder))

    def build(self, folder: Path, step_hours: float | None, regions: Collection[str] = ()) -> Trace:
        try:
            chain = self.chain(folder, step_hours)
            if unknown := [name for name in chain.regions if name not in regions]:
                mend = suggestion(unknown[0], regions) if regions else "List each in [[regions]]."
                raise InputError(f"residual_gw has the unknown region {unknown[0]!r}. {mend}")
            if missing := [name for name in regions if name not in chain.regions]:
                raise InputError(
                    f"residual_gw has nothing for the region {missing[0]!r}. Give each region's, "
                    "as in residual_gw = { north = [-3, 4], south = [2, -1], junction = 0 }."
                )
            return Trace.from_chain(chain, self.years, self.seed)
        except InputError as error:
            raise InputError(f"[trace.markov]: {error}") from error


class TraceRecipe(SettingsTable):
    """Demand and generation, or a ready residual, or generated weather, or a Markov chain.

    With `regions`, which a scenario file lists at its top, each has its own demand or residual.
    """

    needs_generation: ClassVar[bool] = True
    overcapacity: Annotated[float, Field(gt=-1, le=100)] | None = None
    step_hours: Annotated[float, Field(ge=1 / 3600, le=8784)] | None = None
    step: Literal["month", "week"] | None = None
    demand: Demand | None = None
    generation: tuple[GenerationSource, ...] = ()
    residual: Residual | None = None
    generated: Generated | None = None
    markov: Markov | None = None
    regions: tuple[Region, ...] = ()

    @field_validator("generation", mode="before")
    @classmethod
    def _allow_single_brackets(cls, value: object) -> object:
        return [value] if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _validate_together(self) -> Self:
        self._check_keys_agree()
        return self

    def _check_regions(self) -> None:
        for key in ("demand", "residual"):
            if getattr(self, key):
                raise InputError(
                    f"[trace.{key}] is for one node. Remove it, and give each of [[regions]] its "
                    f"own, as in {key} = {{ file = ... }}."
                )
        if self.generated:
            raise InputError(
                "[trace.generated] makes the weather of one node. Remove it, and give each of "
                "[[regions]] its demand or residual, or use [trace.markov]."
            )
        with_data = any(each.demand or each.residual for each in self.regions)
        if self.markov and (with_data or self.generation):
            raise InputError(
                "[trace.markov] gives every region's residual. Remove it, or else remove "
                "[[trace.generation]] and the regions' demand and residual."
            )
        if not self.markov and not with_data:
            raise InputError(
                "no region has any demand. Give one demand = { file = ... } or "
                "residual = { file = ... }, or add [trace.markov]."
            )

    def _check_homes(self) -> None:
        names = [each.name for each in self.regions]
        ready = [each.name for each in self.regions if each.residual]
        for k, source in enumerate(self.generation, 1):
            place, home = (
                f"generation[{k}]" + (f" ({source.name})" if source.name else ""),
                source.region,
            )
            if home is None and names:
                raise InputError(f'{place} has no region. Add one, as in region = "{names[0]}".')
            if home is not None and home not in names:
                mend = suggestion(home, names) if names else "List the regions in [[regions]]."
                raise InputError(f"{place}: unknown region {home!r}. {mend}")
            if home in ready:
                raise InputError(
                    f"{place} is in {home!r}, whose residual already holds its generation. Give "
                    "that region its demand instead."
                )
            if source.share is not None and ready:
                raise InputError(
                    f"{place}: share is of all the regions' demand, and {ready[0]!r} gives only a "
                    "residual. Use capacity_gw instead."
                )

    def _check_one_node(self) -> None:
        kinds = {
            "demand and generation": self.demand or self.generation,
            "residual": self.residual,
            "generated": self.generated,
            "markov": self.markov,
        }
        given = [name for name, value in kinds.items() if value]
        if len(given) != 1:
            raise InputError(
                "give exactly one of [trace.demand] with [[trace.generation]], [trace.residual], "
                f"[trace.generated] or [trace.markov]; got {' as well as '.join(given) or 'none'}."
            )
        if self.demand and not self.generation and self.needs_generation:
            raise InputError("demand needs at least one [[trace.generation]] beside it. Add one.")
        if self.generation and not self.demand:
            raise InputError("generation needs [trace.demand] beside it. Add it.")

    def _check_keys_agree(self) -> None:
        self._check_homes()
        if self.regions:
            self._check_regions()
        else:
            self._check_one_node()
        shares = any(entry.share is not None for entry in self.generation)
        if self.overcapacity is not None and not (self.generated or shares):
            raise InputError(
                "overcapacity scales generation that has a share, and this trace has none. "
                "Remove overcapacity, or give [[trace.generation]] entries a share."
            )
        if self.step and self.step_hours is not None:
            raise InputError("step and step_hours both set the step. Remove one.")
        if self._hours is not None and self.generated:
            key = "step" if self.step else "step_hours"
            raise InputError(
                f"generated weather is hourly. Remove {key}; or write the weather with "
                "`tideover trace export`, and read it as [trace.residual]."
            )

    @property
    def _hours(self) -> float | None:
        return HOURS_PER_YEAR / STEPS_A_YEAR[self.step] if self.step else self.step_hours

    def build(self, folder: Path) -> Trace:
        """Read or generate the trace. Relative paths start from `folder`."""
        return self._build(folder, ())

    def _build(self, folder: Path, beside: Collection[Input]) -> Trace:
        """The named series `beside` the trace give its span or its step, if its own do not."""
        self._check_keys_agree()  # model_copy skips validation
        if self.generated:
            return self._generate(self.generated, folder)
        if self.markov:
            return self.markov.build(folder, self._hours, [each.name for each in self.regions])
        if self.residual:
            return read_residual(self.residual, folder, self.residual.positive, self._hours, beside)
        if self.regions:
            return self._regional(self._assembled(self.regions, folder, beside))
        parts = self.parts(folder, beside)
        trace = Trace.from_parts(
            parts.demand, dict(parts.generation), parts.start, parts.step_hours
        )
        return with_parts(trace, Parts(trace.parts, parts.per_gw))

    def _regional(self, found: Assembly) -> Trace:
        demands = {each.name: found.by_region[each.name] for each in self.regions if each.demand}
        total = {DEMAND: found.demand} if demands.keys() == found.by_region.keys() else {}
        parts = Parts(total | dict(found.generation), found.per_gw, None, found.homes, demands)
        junctions = {each.name: np.zeros(len(found.demand)) for each in self.regions}
        residuals = junctions | found.by_region | parts.residuals()
        trace = Trace.from_regions(residuals, found.start, found.step_hours)
        return with_parts(trace, parts, trace.series)

    def build_with_demand(
        self, folder: Path, series: Mapping[str, NamedSeries] | None = None
    ) -> tuple[Trace, float | None]:
        """The trace with these series, and the mean demand in GWh a year if the recipe knows it."""
        read = read_named(series or {}, folder)
        trace = self.build(folder) if self.generated else self._build(folder, read.values())
        trace = with_named_series(trace, series or {}, folder, read)
        if not self.generated and DEMAND in trace.parts:
            return trace, float(trace.parts[DEMAND].mean()) * HOURS_PER_YEAR
        return trace, self.generated.annual_twh * 1e3 if self.generated else None

    def parts(self, folder: Path, beside: Collection[Input] = ()) -> Assembly:
        """Demand and each generation series, aligned and scaled to GW, before they are summed."""
        if self.demand is None:
            raise InputError(
                "This needs a scenario with [trace.demand] and [[trace.generation]], "
                "not regions, a ready residual or generated weather."
            )
        return self._assembled([Region(name="", demand=self.demand)], folder, beside)

    def _assembled(
        self, regions: Sequence[Region], folder: Path, beside: Collection[Input]
    ) -> Assembly:
        overcapacity = self.overcapacity or 0.0
        return assemble(regions, self.generation, folder, overcapacity, self._hours, beside)

    def _generate(self, weather: Generated, folder: Path) -> Trace:
        from ..generator.generate import generate_trace

        stated = self.overcapacity
        return generate_trace(
            years=weather.years,
            seed=weather.seed,
            wind_share=weather.wind_share,
            overcapacity=GENERATED_OVERCAPACITY if stated is None else stated,
            annual_twh=weather.annual_twh,
            model=locate(weather.model, folder) if weather.model else None,
        )

    def table(self, folder: Path, new_folder: Path) -> dict[str, Any]:
        """The keys that were set, ready to write as TOML in a file that lies in `new_folder`."""
        table = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        own = [
            each.get(key)
            for each in (table, *table.get("regions", ()))
            for key in ("demand", "residual")
        ]
        for series in (*own, *table.get("generation", ())):
            move_files(series or {}, folder, new_folder)
        for kind, key in [("generated", "model"), ("markov", "file")]:
            if key in table.get(kind, ()):
                table[kind][key] = moved(table[kind][key], folder, new_folder)
        return table
