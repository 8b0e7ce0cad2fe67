"""Named series that go with a residual, step for step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ..compute.arrays import Floats

DEMAND = "demand"
_Series = Mapping[str, Floats]


class Parts(Mapping[str, Floats]):
    """Read-only series by name, such as `"demand"` and each source of generation.

    Given as a function, they are made when first read, so generated weather does not hold them
    unless they are used. The function must pickle.

    Attributes:
        per_gw: the capacity factors of the sources that sizing may build. They are kept apart,
            since the part of a source with no capacity does not show them.
    """

    def __init__(
        self, series: _Series | Callable[[], _Series], per_gw: _Series | None = None
    ) -> None:
        self._held = series if callable(series) else _frozen(series)
        self.per_gw = _frozen(per_gw or {})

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

    def __reduce__(self) -> tuple[type[Parts], tuple[object, object]]:
        return Parts, (self._held, self.per_gw)  # pickle would hand back writeable arrays

    def __repr__(self) -> str:
        return f"<Parts: {'not yet made' if callable(self._held) else ', '.join(self) or 'none'}>"

    def picked(self, pick: Callable[[Floats], Floats]) -> Parts:
        """The same steps of every series, as `pick` takes them from one. It must pickle too."""
        make = partial(_picked, self, pick)
        return Parts(make if callable(self._held) else make(), _picked(self.per_gw, pick))


def _picked(parts: _Series, pick: Callable[[Floats], Floats]) -> _Series:
    return {name: pick(values) for name, values in parts.items()}


def _frozen(series: _Series) -> _Series:
    views = {name: np.asarray(values).view() for name, values in series.items()}
    for view in views.values():
        view.flags.writeable = False
    return views


NO_PARTS = Parts({})
