"""One stream of weather, indexed so that an episode can start anywhere in constant time."""

from typing import Any

import numpy as np

from ..compute.arrays import Floats, Ints
from ..traces.weather import Weather
from .compiled.stepping import Tape
from .model.observations import calendar, mean_gains, running_means


class WeatherIndex:
    """The weather as pieces of a pool, with one step of zero residual after the last.

    That extra step is what the final observation shows when the data ends.

    Attributes:
        steps: the length, without the extra step.
        tape: the weather as the kernel reads it.
    """

    def __init__(self, weather: Weather) -> None:
        record = weather.record
        self._step_hours = record.step_hours
        pool = np.append(record.pool, 0.0)
        self._states = None if record.states is None else np.pad(record.states, (0, 1), "edge")
        self._year_starts, self._year_clocks = record.starts, record.clock_hours
        times = calendar(self.clock_hours(np.arange(len(pool)))).astype(np.float32)

        legs = list(weather.legs(range(1)))
        firsts = np.concatenate([*(leg.starts[:, 0] for leg in legs), [len(record.pool)]])
        lengths = np.concatenate([*(leg.lengths for leg in legs), [1]])
        self.tape = Tape(pool, times, pieces=np.column_stack([firsts, firsts + lengths]))
        self._first_steps = np.cumsum(lengths) - lengths
        self.steps = int(self._first_steps[-1])

        # A running mean inside a piece is the pool's own, plus a fading offset from the join.
        self._pool_means = running_means(pool, record.step_hours)
        self._offsets = np.zeros((len(firsts), self._pool_means.shape[1]))
        jumps = self._pool_means[self.tape.pieces[:-1, 1]] - self._pool_means[firsts[1:]]
        for piece, fade in enumerate(self._fade(lengths[:-1])):
            self._offsets[piece + 1] = self._offsets[piece] * fade + jumps[piece]

    def clock_hours(self, positions: Ints) -> Floats:
        years = np.searchsorted(self._year_starts, positions, side="right") - 1
        into_year = (positions - self._year_starts[years]) * self._step_hours
        clocks: Floats = self._year_clocks[years] + into_year
        return clocks

    def weather_states(self, positions: Ints) -> Any:
        return -1 if self._states is None else self._states[positions]

    def truth(self, firsts: Ints, count: int) -> tuple[Floats, Floats]:
        """The residual, NaN past the end, and the time, for `count` steps from each of `firsts`."""
        steps = np.minimum(firsts[:, None] + np.arange(count), self.steps)
        pieces = np.searchsorted(self._first_steps, steps, side="right") - 1
        positions = (self.tape.pieces[pieces, 0] - self._first_steps[pieces]) + steps
        clocks = self.clock_hours(positions[:, :1]) + np.arange(count) * self._step_hours
        return np.where(steps < self.steps, self.tape.pool[positions], np.nan), clocks

    def _fade(self, steps: Ints) -> Floats:
        return (1 - mean_gains(self._step_hours)) ** steps[:, None]

    def seek(self, steps: Ints) -> tuple[Ints, Ints, Floats]:
        """The piece, the position and the running means at each of these steps."""
        pieces = np.searchsorted(self._first_steps, steps, side="right") - 1
        into_piece = steps - self._first_steps[pieces]
        positions = self.tape.pieces[pieces, 0] + into_piece
        means = self._pool_means[positions] + self._offsets[pieces] * self._fade(into_piece)
        return pieces, positions, means
