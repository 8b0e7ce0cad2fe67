"""Read series from files with ISO times in the first column."""

from collections.abc import Sequence
from datetime import UTC
from pathlib import Path

import pandas as pd

from ..series import Series, SeriesSource


def read_sources(sources: Sequence[SeriesSource], folder: Path) -> list[Series]:
    """Read several series, parsing each file once."""
    paths = [source.paths(folder)[0] for source in sources]
    frames = {path: pd.read_csv(path) for path in set(paths)}
    found = []
    for source, path in zip(sources, paths, strict=True):
        frame = frames[path]
        column = source.column or frame.columns[1]
        first, second = pd.to_datetime(frame.iloc[:2, 0])
        start, hours = first.to_pydatetime().replace(tzinfo=UTC), (second - first).seconds / 3600
        found.append(Series(frame[column].to_numpy(float), start, hours, source.unit, column))
    return found
