"""Named series that go with a residual, step for step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..compute.arrays import Floats

DEMAND = "demand"
_Series = Mapping[str, Floats]


class Yearly(Protocol):
    """A series that the calendar fixes: the same on each date of every year."""

    def values(self, clock_hours: float, steps: int, step_hours: float) -> Floats:
        """For the steps from this time, in hours since 1970."""

    def table(self, new_folder: Path) -> dict[str, Any]:
        """Its keys, for a scenario file in that folder."""


class Parts(Mapping[str, Floats]):
    """Read-only series by name, such as `"demand"` and each source of generation.

    Given as a function, they are made when first read, so generated weather does not hold them
    unless they are used. The function must pickle.

    Attributes:
        per_gw: the capacity factors of the sources that sizing may build. They are kept apart,
            since the part of a source with no capacity does not show them.
        yearly: those that the calendar fixes. Weather that is moved to other dates reads them
            from here, and leaves its own values behind.
    """

    def __init__(
        self,
        series: _Series | Callable[[], _Series],
        per_gw: _Series | None = None,
        yearly: Mapping[str, Yearly] | None = None,
    ) -> None:
        self._held = series if callable(series) else _frozen(series)
        self.per_gw, self.yearly = _frozen(per_gw or {}), dict(yearly or {})

    @property
    def _series(self) -> _Series:
        if callable(self._held):
            self._held = _frozen(self._held())
        return self._held

    def __getitem__(self, name: str) -> Floats:
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __reduce__(self) -> tuple[type[Parts], tuple[object, ...]]:
        # Pickle would hand back writeable arrays.
        return Parts, (self._held, self.per_gw, self.yearly)

    def __repr__(self) -> str:
        return f"<Parts: {'not yet made' if callable(self._held) else ', '.join(self) or 'none'}>"

    def picked(self, pick: Callable[[Floats], Floats]) -> Parts:
        """The same steps of every series, as `pick` takes them from one. It must pickle too."""
        make = partial(_picked, self, pick)
        series = make if callable(self._held) else make()
        return Parts(series, _picked(self.per_gw, pick), self.yearly)

    def on_dates(self, clock_hours: float, steps: int, step_hours: float) -> dict[str, Floats]:
        """Those that the calendar fixes, for the steps from this time."""
        return {k: each.values(clock_hours, steps, step_hours) for k, each in self.yearly.items()}


def _picked(parts: _Series, pick: Callable[[Floats], Floats]) -> _Series:
    return {name: pick(values) for name, values in parts.items()}


def _frozen(series: _Series) -> _Series:
    views = {name: np.asarray(values).view() for name, values in series.items()}
    for view in views.values():
        view.flags.writeable = False
    return views


NO_PARTS = Parts({})
