"""Recognise weather again: a year by its signature, and a trace by release 0.1.0's fingerprint.

A year's signature survives rescaling, trimming, exporting and renaming. It says, for each day,
whether the residual rose from the day before. The same weather under another overcapacity agrees
on nearly all days, and unrelated weather on about half.

One year's demand may be repeated under many years of inflow. So a word follows for each series,
which says what it held in each month. Years are the same only if these agree too.
"""

import hashlib
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..compute.arrays import Floats, Ints
from .calendars import steps_a_year
from .markov.chain import MarkovChain
from .trace import Trace

_SIGNATURE_DAYS = 360
_LEAST_AGREEMENT = 0.8, 0.95


def year_signatures(
    residual: Floats, series: Iterable[Floats], years: Sequence[slice], step_hours: float
) -> list[str]:
    days = (_totals(residual[year], step_hours, np.arange(_SIGNATURE_DAYS + 2)) for year in years)
    if steps_a_year(step_hours):
        # Months and weeks have no days to tell them apart, so the residual may serve as a series.
        days = (np.zeros(_SIGNATURE_DAYS + 1) for _ in years)
        series = [each for each in series if len({each[y].tobytes() for y in years}) > 1]
        series = series or [residual]
    words = [[np.packbits(np.diff(daily) > 0).tobytes().hex() for daily in days]]
    for values in series:
        months = [
            _totals(values[year], step_hours, np.arange(0, _SIGNATURE_DAYS + 1, 30))
            for year in years
        ]
        # A shape survives rescaling, but marks a year only if no other year has it.
        shapes = [_digest(each / (each.sum() or 1)) for each in months]
        uses = Counter(shapes)
        marks = [f"/{shape}" if uses[shape] == 1 else "" for shape in shapes]
        words.append(
            [_digest(m * step_hours) + mark for m, mark in zip(months, marks, strict=True)]
        )
    return [" ".join(year) for year in zip(*words, strict=True)]


def _totals(values: Floats, step_hours: float, days: Ints) -> Floats:
    """The sum of the steps from each of these midnights to the next."""
    energy = np.concatenate([[0.0], np.cumsum(values)])
    totals: Floats = np.diff(np.interp(days * 24 / step_hours, np.arange(len(energy)), energy))
    return totals


def _digest(values: Floats) -> str:
    return f"{zlib.crc32(' '.join(f'{value:.3g}' for value in values).encode()):x}"


def count_shared(signatures: Sequence[str], others: Sequence[str]) -> int:
    """How many of `signatures` are the same weather as one of `others`."""
    if not signatures or not others:
        return 0
    # Where weekdays or seasons rule the residual, even different years agree on most days.
    usual = np.triu(_agreement(others[:100], others[:100]), 1).max()
    alike = _agreement(signatures, others) >= np.clip((1 + usual) / 2, *_LEAST_AGREEMENT)
    marks = [set(other.replace("/", " ").split()[1:]) for other in others]
    return sum(
        any(
            # Older files know only the residual.
            not marks[k] or all(marks[k] & set(word.split("/")) for word in signature.split()[1:])
            for k in np.flatnonzero(row)
        )
        for signature, row in zip(signatures, alike, strict=True)
    )


def _agreement(signatures: Sequence[str], others: Sequence[str]) -> Floats:
    return (_signs(signatures) @ _signs(others).T / _SIGNATURE_DAYS + 1) / 2


def _signs(signatures: Sequence[str]) -> Floats:
    packed = np.frombuffer(bytes.fromhex("".join(each.split()[0] for each in signatures)), np.uint8)
    return np.unpackbits(packed).reshape(len(signatures), _SIGNATURE_DAYS) * 2.0 - 1


def rounded_fingerprint(weather: Trace | MarkovChain) -> str:
    """That of release 0.1.0, which rounded to a MW. It serves only to open that release's files."""
    if isinstance(weather, Trace):
        label, tables = weather.start.isoformat(), [weather.values * 1e3]
    else:
        label = f"{weather.residual_gw.shape} {weather.transitions.shape}"
        tables = [weather.residual_gw * 1e3, weather.transitions * 1e9]
    digest = hashlib.sha256(f"{label} {weather.step_hours:.9g}".encode())
    for table in tables:
        digest.update(np.rint(table).astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def rounded_facts(facts: dict[str, Any], trace: Trace) -> dict[str, Any]:
    """`facts`, whose "weather" is as `Weather.describe` gives it, with those fingerprints."""
    sources = {"trace": trace, "chain": trace.chain}
    rounded = {key: rounded_fingerprint(source) for key, source in sources.items() if source}
    return facts | {"weather": facts["weather"] | rounded}


def told_apart_by_rounding(trace: Trace) -> bool:
    """Whether a MW is at most a thousandth of the mean size of the values."""
    return bool(np.abs(trace.values).mean() >= 1.0)
