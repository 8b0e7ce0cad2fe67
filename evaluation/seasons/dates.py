"""Where a record holds the same date and hour, in each of its years."""

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Ints
from ...traces.weather import Record


class Dates:
    """A split may leave gaps in the record, so it is taken as runs of years that follow on."""

    def __init__(self, record: Record) -> None:
        self._step_hours = hours = record.step_hours
        ends = record.clock_hours + record.lengths * hours
        begins = np.append(True, np.abs(record.clock_hours[1:] - ends[:-1]) > hours / 2)
        self._clocks, self._firsts = record.clock_hours[begins], record.starts[begins]
        self._stops = np.append(self._firsts[1:], len(record.pool))
        self._years = np.arange(record.labels[0] - 1, record.labels[-1] + 3)

    def has_room(self, places: Ints, steps: int) -> NDArray[np.bool_]:
        """Whether the weather that follows the step before each place goes on for so long."""
        runs = np.searchsorted(self._stops, places).clip(max=len(self._stops) - 1)
        stops: Ints = self._stops[runs]
        return places + steps <= stops

    def near(self, clock_hours: float, steps: int, days: int) -> tuple[Ints, Ints]:
        """Where so many steps begin within `days` of this time of year, and how many days off."""
        month = np.datetime64(round(clock_hours * 3600), "s").astype("datetime64[M]")
        months = (self._years - 1970) * 12 + month.astype(np.int64) % 12
        into = clock_hours - month.astype("datetime64[h]").astype(np.int64)
        same = months.astype("datetime64[M]").astype("datetime64[h]").astype(np.int64) + into
        shifts = np.tile(np.arange(-days, days + 1), len(same))
        hours = np.repeat(same, 2 * days + 1) + 24 * shifts
        runs = np.searchsorted(self._clocks, hours + self._step_hours / 2, side="right") - 1
        offsets = np.floor((hours - self._clocks[runs]) / self._step_hours + 0.5).astype(np.int64)
        places = self._firsts[runs] + offsets
        inside = (runs >= 0) & (places + steps <= self._stops[runs])
        return places[inside], np.abs(shifts[inside])
