"""The coefficients of the weather generator, and the JSON file that holds them."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...fileio.atomic import PathLike, write_text
from ...fileio.ceilings import MAX_SETTINGS_BYTES, parse_json
from ...fileio.errors import InputError, check_count
from ...fileio.guard import MODEL_MARK, check_outputs
from ...fileio.inputs import note_input, sources_of

# These fix what the numbers in a file mean: a change to any of them is a new version.
FORMAT = "tideover-weather-model"
VERSION = 1
SERIES = ("wind", "solar", "demand")
SCORES = np.linspace(-4.0, 4.0, 17)
PERIODS_HOURS = 2.0 ** np.arange(1, 15)
PROFILE_HARMONICS = 3
QUANTILE_HARMONICS = 2

_LARGEST_COEFFICIENT = 1e6


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """One series, as `min(profile x week x ratio ^ swing, ceiling) / mean`.

    The ratio is a seasonal quantile function of a standard Gaussian anomaly. Harmonics of the
    year are in the order constant, cos, sin, cos 2, sin 2, ...

    Attributes:
        profile: harmonics of the usual value, a row for each hour of the day in UTC.
        week: a factor for each hour of the week from Monday 00:00 UTC, if weekdays matter.
        swing: how strongly each hour of the day follows the ratio.
        quantiles: harmonics of the ratio, a row for each anomaly in `SCORES`.
        log_spectrum: log spectral density of the anomaly at `PERIODS_HOURS`.
        slow_season: cos and sin terms of the relative variance of its slow part.
        ceiling: the most that the plant can give, if it has a limit.
        mean: the long-run mean before the division.
    """

    profile: Floats
    week: Floats | None
    swing: Floats
    quantiles: Floats
    log_spectrum: Floats
    slow_season: Floats
    ceiling: float | None
    mean: float


@dataclass(frozen=True)
class FittedData:
    """The length and the mix of the record that a model was fitted to."""

    years: float
    wind_share: float
    overcapacity: float
    annual_twh: float


@dataclass(frozen=True, eq=False)
class WeatherModel:
    """A region's wind, solar and demand as a stochastic process; see `generate_trace`.

    Get one from `fit_weather_model` or `WeatherModel.load`. `credit`, `record` and
    `default_seed` are for reading; the other attributes are the generator's own.
    """

    credit: str
    record: FittedData
    default_seed: int
    series: dict[str, SeriesModel]
    coherence: Floats  # a correlation matrix of the anomalies at each of PERIODS_HOURS

    @classmethod
    def load(cls, path: PathLike | None = None) -> WeatherModel:
        """Read a model file; without a path, the model of Great Britain."""
        file = Path(__file__).with_name("gb.json") if path is None else Path(path)
        note_input(file)
        document = _read_document(file)
        try:
            return _model_from(document)
        except InputError as error:
            raise _damaged(file, str(error)) from error

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, atomically, unless it was fitted to the file at `path`."""
        check_outputs(sides={Path(path): MODEL_MARK}, reads=sources_of(self))
        document = {"format": FORMAT, "version": VERSION, **asdict(self)}
        rows, columns = np.triu_indices(len(self.series), 1)
        document["coherence"] = self.coherence[:, rows, columns].T
        text = json.dumps(document, indent=1, default=np.ndarray.tolist, allow_nan=False)
        row_of_numbers = r"\[\n[-+.,e\d\s]+\]"
        write_text(path, re.sub(row_of_numbers, lambda row: "".join(row[0].split()), text) + "\n")


def _damaged(file: Path, cause: str) -> InputError:
    return InputError(
        f"{file} is damaged or is not a weather model: {cause} "
        "Make it again with `tideover trace fit`."
    )


def _read_document(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the weather model {file}: {error.strerror}. "
            "Check the path, or make the file with `tideover trace fit`."
        ) from error
    if len(content) > MAX_SETTINGS_BYTES:
        raise _damaged(file, "it is far too large.")
    try:
        document = parse_json(content)
    except ValueError as error:
        raise _damaged(file, f"it is not valid JSON ({error}).") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _damaged(file, f'it lacks "format": "{FORMAT}".')
    if document.get("version") != VERSION:
        raise InputError(
            f"{file} is a weather model of version {document.get('version')!r}, and this Tideover "
            f"reads version {VERSION}. Upgrade Tideover, or fit the model again."
        )
    return document


def _model_from(document: dict[str, Any]) -> WeatherModel:
    given = list(_entry(document, "series", dict))
    names = [name for name in SERIES if name in given]
    if len(names) < max(2, len(given)) or "demand" not in names:
        raise InputError(f"series must be wind, solar or both, with demand; got {given}.")
    record = {f.name: float(_numbers(document, f"record.{f.name}")) for f in fields(FittedData)}
    return WeatherModel(
        credit=_entry(document, "credit", str),
        record=FittedData(**record),
        default_seed=check_count("default_seed", _entry(document, "default_seed"), least=0),
        series={name: _series_from(document, f"series.{name}") for name in names},
        coherence=_coherence_from(document, len(names)),
    )


def _series_from(document: dict[str, Any], place: str) -> SeriesModel:
    def positive(key: str) -> float:
        number = float(_numbers(document, f"{place}.{key}"))
        if number < 1 / _LARGEST_COEFFICIENT:
            raise InputError(f"{place}.{key} must be positive.")
        return number

    def given(key: str) -> bool:
        return _entry(document, f"{place}.{key}") is not None

    slow_season = _numbers(document, f"{place}.slow_season", 2)
    if np.hypot(*slow_season) > 1:
        raise InputError(f"{place}.slow_season must have an amplitude of at most 1.")
    swing = _numbers(document, f"{place}.swing", 24, largest=10)
    if swing.min() <= 0:
        raise InputError(f"{place}.swing must be positive.")
    week = _numbers(document, f"{place}.week", 7, 24) if given("week") else None
    if week is not None and week.min() < 0:
        raise InputError(f"{place}.week must not be negative.")
    return SeriesModel(
        profile=_numbers(document, f"{place}.profile", 24, 2 * PROFILE_HARMONICS + 1),
        week=week,
        swing=swing,
        quantiles=_numbers(document, f"{place}.quantiles", len(SCORES), 2 * QUANTILE_HARMONICS + 1),
        log_spectrum=_numbers(document, f"{place}.log_spectrum", len(PERIODS_HOURS), largest=100),
        slow_season=slow_season,
        ceiling=positive("ceiling") if given("ceiling") else None,
        mean=positive("mean"),
    )


def _coherence_from(document: dict[str, Any], count: int) -> Floats:
    rows, columns = np.triu_indices(count, 1)
    pairs = _numbers(document, "coherence", len(rows), len(PERIODS_HOURS), largest=1)
    coherence = np.tile(np.eye(count), (len(PERIODS_HOURS), 1, 1))
    coherence[:, rows, columns] = coherence[:, columns, rows] = pairs.T
    if np.linalg.eigvalsh(coherence).min() < -0.01:  # rounding may leave it just below 0
        raise InputError("the rows of coherence contradict each other.")
    return coherence


def _entry(document: dict[str, Any], place: str, kind: type = object) -> Any:
    entry: Any = document
    for key in place.split("."):
        if not isinstance(entry, dict) or key not in entry:
            raise InputError(f"{place} is missing.")
        entry = entry[key]
    if not isinstance(entry, kind):
        raise InputError(f"{place} is of the wrong type.")
    return entry


def _numbers(
    document: dict[str, Any], place: str, *shape: int, largest: float = _LARGEST_COEFFICIENT
) -> Floats:
    entry = _entry(document, place)
    wanted = " by ".join(map(str, shape)) + " numbers" if shape else "a number"
    fault = InputError(f"{place} must be {wanted} between {-largest:g} and {largest:g}.")
    try:
        array = np.array(entry, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise fault from error
    if array.shape != shape or not (np.abs(array) <= largest).all():
        raise fault
    return array
