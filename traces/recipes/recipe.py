"""The `[trace]` table of a scenario: which data make the trace, and how they are scaled."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError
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
    assemble,
    read_named,
    read_residual,
    with_named_series,
)
from .series import SeriesSource, locate, move_files, moved, warn_if_implausible

__all__ = ["TraceRecipe", "warn_if_implausible"]

GENERATED_OVERCAPACITY = 0.3


class Residual(SeriesSource):
    """`[trace.residual]`: a ready series. Residual *load* has `positive = "deficit"`."""

    positive: Literal["surplus", "deficit"] | None = None


class Generated(SettingsTable):
    """`[trace.generated]`: weather drawn from a fitted model."""

    years: Annotated[int, Field(ge=1, le=MAX_STEPS // 8784)] = 37
    seed: Annotated[int, Field(ge=0)] | None = None
    wind_share: Annotated[float, Field(ge=0, le=1)] = 0.8
    annual_twh: Annotated[float, Field(gt=0, le=1e9)] = 600.0
    model: Annotated[str, Field(min_length=1)] | None = None


class Markov(SettingsTable):
    """`[trace.markov]`: weather drawn from a chain, given by its tables or by a saved `file`."""

    residual_gw: list[Any] | None = None
    transitions: list[Any] | None = None
    file: Annotated[str, Field(min_length=1)] | None = None
    years: Annotated[int, Field(ge=1, le=MAX_STEPS // 8784)] = 37
    seed: Annotated[int, Field(ge=0)] = 0

    def chain(self, folder: Path, step_hours: float | None) -> MarkovChain:
        tables = [table for table in (self.residual_gw, self.transitions) if table is not None]
        if len(tables) != (0 if self.file else 2):
            raise InputError("give either residual_gw and transitions, or the file of a chain.")
        if not self.file:
            return MarkovChain(tables[0], tables[1], step_hours or 1.0)
        if step_hours is not None:
            raise InputError("a saved chain has its own step. Remove step_hours or step.")
        return MarkovChain.load(locate(self.file, folder))

    def build(self, folder: Path, step_hours: float | None) -> Trace:
        try:
            return Trace.from_chain(self.chain(folder, step_hours), self.years, self.seed)
        except InputError as error:
            raise InputError(f"[trace.markov]: {error}") from error


class TraceRecipe(SettingsTable):
    """Demand and generation, or a ready residual, or generated weather, or a Markov chain."""

    needs_generation: ClassVar[bool] = True
    overcapacity: Annotated[float, Field(gt=-1, le=100)] | None = None
    step_hours: Annotated[float, Field(ge=1 / 3600, le=8784)] | None = None
    step: Literal["month", "week"] | None = None
    demand: Demand | None = None
    generation: tuple[GenerationSource, ...] = ()
    residual: Residual | None = None
    generated: Generated | None = None
    markov: Markov | None = None

    @field_validator("generation", mode="before")
    @classmethod
    def _allow_single_brackets(cls, value: object) -> object:
        return [value] if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _validate_together(self) -> Self:
        self._check_keys_agree()
        return self

    def _check_keys_agree(self) -> None:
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
            return self.markov.build(folder, self._hours)
        if self.residual:
            return read_residual(self.residual, folder, self.residual.positive, self._hours, beside)
        parts = self.parts(folder, beside)
        trace = Trace.from_parts(
            parts.demand, dict(parts.generation), parts.start, parts.step_hours
        )
        return with_parts(trace, Parts(trace.parts, parts.per_gw))

    def build_with_demand(
        self, folder: Path, series: Mapping[str, NamedSeries] | None = None
    ) -> tuple[Trace, float | None]:
        """The trace with these series, and the mean demand in GWh a year if the recipe knows it."""
        read = read_named(series or {}, folder)
        trace = self.build(folder) if self.generated else self._build(folder, read.values())
        trace = with_named_series(trace, series or {}, folder, read)
        if self.demand:
            return trace, float(trace.parts[DEMAND].mean()) * HOURS_PER_YEAR
        return trace, self.generated.annual_twh * 1e3 if self.generated else None

    def parts(self, folder: Path, beside: Collection[Input] = ()) -> Assembly:
        """Demand and each generation series, aligned and scaled to GW, before they are summed."""
        if self.demand is None:
            raise InputError(
                "This needs a scenario with [trace.demand] and [[trace.generation]], "
                "not a ready residual or generated weather."
            )
        overcapacity = self.overcapacity or 0.0
        return assemble(self.demand, self.generation, folder, overcapacity, self._hours, beside)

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
        for series in (table.get("demand"), table.get("residual"), *table.get("generation", ())):
            move_files(series or {}, folder, new_folder)
        for kind, key in [("generated", "model"), ("markov", "file")]:
            if key in table.get(kind, ()):
                table[kind][key] = moved(table[kind][key], folder, new_folder)
        return table
