"""How long a record's droughts last, and how much of them blocks of some length would keep.

The measure is the spread of the weather's mean over a span of years, less the mean year. Blocks
keep the record's covariance between two days just when no cut falls between them, so their spread
is known without drawing any.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..compute.arrays import Floats
from .splits import days_of
from .trace import Trace, beside_regions, regions_in
from .weather import Record

BLOCK_DAYS = 91
_LONG_BLOCK_DAYS = 730, 1826, 3652
_SPANS = np.array([0.25, 1, 2, 3, 5])  # in years; each is judged if the record holds four
_TOLERANCE, _KEPT = 0.15, 0.95
_FALSE_ALARMS = 0.003  # at each span: for the first series, and again for all the rest


class Memory:
    """Of a record's complete years, end to end: of the residual, each series, and their sum."""

    def __init__(self, record: Record) -> None:
        per_day, common = days_of(record.step_hours)
        self._day, firsts = max(record.step_hours / 24, 1), record.starts[record.complete]
        self._year = min([common, *(record.lengths[record.complete] // per_day).tolist()])
        named = {"the residual": record.pool}
        series = record.series
        others = beside_regions(series).items()
        named |= {f"the series {k!r}": each for k, each in others if k not in series.yearly}
        regions = {f"the residual of {k!r}": each for k, each in regions_in(series).items()}
        steps, rows = self._year * per_day, {}
        for name, values in (named | regions).items() if len(firsts) > 1 else ():
            days = np.array([values[k : k + steps].reshape(-1, per_day).mean(1) for k in firsts])
            # What the calendar fixes differs between years only by where leap days fall.
            if days.mean(axis=1).std() > 0.01 * days.std() + 1e-9 * np.abs(days).max():
                rows[name] = (days - days.mean(axis=0)).ravel()
        if len(summed := [rows[name] for name in named if name in rows]) > 1:
            rows = {"the residual and series together": np.sum(summed, axis=0)} | rows
        self._years, self._names = len(firsts), list(rows)
        self._spans = _SPANS[self._years >= 4 * _SPANS]
        widths = np.maximum(np.rint(self._spans * self._year), 1)[:, None]
        self._lags = np.arange(widths.max(initial=1))
        weights = np.where(self._lags, 2, 1) * np.maximum(1 - self._lags / widths, 0) / widths
        # What each lag adds to the variance, as (series, spans, lags).
        covariances = [_covariances(row)[: len(self._lags)] for row in rows.values()]
        self._parts = np.reshape(covariances, (-1, 1, len(self._lags))) * weights
        self._lasting = np.zeros((len(rows), 1), np.bool_)
        self._lasting[:, 0] = (self._unlike(BLOCK_DAYS)[:, self._spans >= 1] < 0).any(axis=1)

    def shares(self, block_days: int) -> Floats:
        """The blocks' spread over the record's, as (series, spans)."""
        years = self._lags / self._year
        if block_days > 365:
            whole = np.arange(_SPANS[-1] + 1)
            unbroken = np.interp(years, whole, (1 - jump_chance(block_days)) ** whole)
        else:
            block = max(1, round(block_days / self._day))
            unbroken = np.maximum(1 - years, 0)
            unbroken *= np.maximum(1 - self._lags / block, 0) if block < self._year else 1
        own = self._parts.sum(axis=-1)
        floor = 1e-6 * self._parts[..., 0] + 1e-300
        ratios: Floats = np.maximum(self._parts @ unbroken, floor) / np.maximum(own, floor)
        return np.sqrt(ratios)

    def _unlike(self, block_days: int) -> Floats:
        """The log of each share that is out by more than both the tolerance and chance; else 0.

        In a series whose droughts are known to last, a loss is not put down to chance.
        """
        from scipy import special

        shares, count = self.shares(block_days), self._years / self._spans
        # Taking away its mean year leaves a short record less spread than its climate has.
        lost = (1 - np.maximum(self._spans, 1) / self._years) / (1 - 1 / max(self._years, 2))
        freedom = 1.5 * (count - np.maximum(1 / self._spans, 1))
        chance = special.chdtrc(freedom, freedom / (lost * shares**2))
        rare = _FALSE_ALARMS / np.where(np.arange(len(shares)), len(shares) - 1, 1)[:, None]
        milder = (shares < 1 - _TOLERANCE) & ((chance < rare) | self._lasting)
        harsher = (shares > 1 + _TOLERANCE) & (chance > 1 - rare)
        return np.where(milder | harsher, np.log(shares), 0.0)

    @property
    def block_days(self) -> int:
        """The usual blocks, unless they would lose long droughts. Then the shortest that do not."""
        if not (lasting := self._lasting[:, 0]).any():
            return BLOCK_DAYS
        enough = (days for days in _LONG_BLOCK_DAYS if self.shares(days)[lasting].min() >= _KEPT)
        return next(enough, _LONG_BLOCK_DAYS[-1])

    def check(self, block_days: int, years: float = math.inf) -> dict[str, Any]:
        """How these blocks compare with the record where they are worst, over so long at most."""
        spans = self._spans <= max(years, _SPANS[0])
        shares = self.shares(block_days)[:, spans]
        unlike = self._unlike(block_days)[:, spans]
        if not shares.size:
            return {"verdict": "alike", "of": None, "span_years": None, "share_of_spread": None}
        row = int(unlike.any(axis=1).argmax())  # the first that fails, or else the first
        span = np.abs(unlike[row] if unlike.any() else np.log(shares[row])).argmax()
        return {
            "verdict": ("alike", "harsher", "milder")[int(np.sign(unlike[row, span]))],
            "of": self._names[row],
            "span_years": float(self._spans[span]),
            "share_of_spread": round(float(shares[row, span]), 3),
        }


def unlike_record(check: dict[str, Any] | None) -> dict[str, Any]:
    """What a description of weather says of its check: nothing, if it passed."""
    return {"unlike_record": check} if check and check["verdict"] != "alike" else {}


def unlike_in_words(description: Mapping[str, Any]) -> list[str]:
    """A warning, if the weather that `Weather.describe` described failed its check."""
    if not (check := description.get("unlike_record")):
        return []
    years, share = check["span_years"], check["share_of_spread"]
    span = {0.25: "three months", 1: "a year"}.get(years, f"{years:g} years")
    size = f"{share:.2f} times as much as" if share < 10 else "far more than"
    effect, mend = "understated", "Leave out --block-days, or give longer blocks."
    if check["verdict"] == "harsher":
        effect, mend = "overstated", "Longer blocks, as with --block-days 3652, keep closer to it."
    return [
        f"This weather is {check['verdict']} than the record that it was resampled from: over "
        f"{span}, the mean of {check['of']} varies {size} it does there. So shortfalls and costs "
        f"are likely to be {effect}. {mend}"
    ]


def split_advice(trace: Trace, split: str | None) -> list[str]:
    """A warning, if the split deals out years in turn though the trace's droughts outlast them."""
    dealt = re.fullmatch(r"(train|test)(:.*)?", (split or "").strip().lower())
    if not dealt or trace.chain is not None or Memory(Record(trace)).block_days == BLOCK_DAYS:
        return []
    return [
        f"Droughts in this weather span years, so the split {split} shares them with the "
        "years that it leaves out, and breaks them up. For a fair test, train with --split "
        "train-stretch and evaluate with --split test-stretch."
    ]


def jump_chance(block_days: int) -> float:
    """The chance in each year that a block ends."""
    return min(365.25 / block_days, 1.0)


def _covariances(values: Floats) -> Floats:
    """At each lag, going on round the end as blocks do."""
    return np.fft.irfft(np.abs(np.fft.rfft(values)) ** 2, len(values)) / len(values)
