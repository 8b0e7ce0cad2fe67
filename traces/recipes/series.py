"""One column of a user's data: where to find it, and what was found there."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator

from ...compute.arrays import Floats
from ...fileio.errors import InputError, suggestion
from ...fileio.toml_tables import SettingsTable

_MAX_FILES = 10_000


class SeriesSource(SettingsTable):
    """The keys that say where a series is and how to read it; docs/data.md explains each."""

    file: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    column: str | tuple[str, ...] | None = None
    unit: str | None = None
    timezone: str | None = None
    fill: Literal["interpolate"] | None = None
    max_gap_hours: Annotated[float, Field(gt=0)] | None = None
    missing: tuple[str, ...] = ()
    where: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    time_column: tuple[str, ...] = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    start: str | None = None
    step_hours: Annotated[float, Field(ge=1 / 3600, le=8784)] | None = None
    years: tuple[str, ...] = ()
    cumulative: bool | None = None
    first_row: Annotated[int, Field(ge=1, lt=500)] | None = None

    @field_validator("column", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return _text_or_texts(value)

    @field_validator("sheet", "start", mode="before")
    @classmethod
    def _one_text(cls, value: object) -> object:
        return _as_text(value)

    @field_validator("file", "missing", "time_column", "years", mode="before")
    @classmethod
    def _texts(cls, value: object) -> object:
        return [_as_text(item) for item in (value if isinstance(value, list | tuple) else [value])]

    @field_validator("where", mode="before")
    @classmethod
    def _table_of_texts(cls, value: object) -> object:
        if isinstance(value, Mapping):
            return {key: _text_or_texts(item) for key, item in value.items()}
        return value

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column or ()

    def each_column(self) -> list[Self]:
        """The keys for each of the columns that are added up."""
        return [self.model_copy(update={"column": name}) for name in self.columns] or [self]

    def paths(self, folder: Path) -> list[Path]:
        """The files, with patterns such as `load_*.csv` expanded."""
        found = [path for name in self.file for path in _matches(name, folder)]
        if len(found) > _MAX_FILES:
            raise InputError(
                f"{self.file[0]} names {len(found):,} files; the limit is {_MAX_FILES:,}. "
                "Join them into fewer."
            )
        return list(dict.fromkeys(found))


def _text_or_texts(value: object) -> object:
    if not isinstance(value, list | tuple):
        return _as_text(value)
    names = tuple(map(_as_text, value))
    return names if len(names) > 1 else next(iter(names), None)


def _as_text(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def locate(name: str, folder: Path) -> Path:
    """The path that `name` means from `folder`, with either kind of slash."""
    if os.path.exists(folder / name):  # noqa: PTH110 (Path.exists raises on an overlong name)
        return folder / name
    portable = name.replace("\\", "/")
    return Path.home() / portable[2:] if portable.startswith("~/") else folder / portable


def moved(name: str, folder: Path, new_folder: Path) -> str:
    """How a file in `new_folder` would name what `name` means from `folder`."""
    if locate(name, Path()).is_absolute():
        return name
    path = locate(name, folder)
    # Links among the folders are followed, as `..` would follow them.
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, new_folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.as_posix()


def _matches(name: str, folder: Path) -> list[Path]:
    path = locate(name, folder)
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    if re.match(r"\w{2,}://", name):
        raise InputError(f"{name} is a web address. Download the file, and give its path.")
    pattern = str(locate(name, Path()))
    found = [] if "\0" in name else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
    if found:
        return sorted(folder / match for match in found)
    try:
        neighbours = sorted(entry.name for entry in path.parent.iterdir())
    except (OSError, ValueError):
        neighbours = []
    mend = suggestion(path.name, neighbours) if neighbours else "Check the folder's name."
    raise InputError(f"Cannot find {path}. {mend}")


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced values read from a file, each the mean over its step.

    Attributes:
        values: in `unit`, or as the file has them where that is None.
        start: when the first step begins, in UTC.
        step_hours: the length of a step.
        unit: "GW" for any power or energy, "capacity_factor", or None if nothing states it.
        column: the column's name in the file.
        capacity_gw: the size of the plant, if the notes above the header give it.
        read_as: what the reader decided, by topic, for people to check.
    """

    values: Floats
    start: datetime
    step_hours: float
    unit: str | None = None
    column: str = ""
    capacity_gw: float | None = None
    read_as: dict[str, str] = field(default_factory=dict)
