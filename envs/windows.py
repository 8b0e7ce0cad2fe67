"""Episodes that are windows of a scenario's weather."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from ..compute.arrays import Ints
from ..compute.draws import uniform
from ..fileio.errors import InputError, check_choice
from ..traces.ensemble import choose_weather
from ..traces.forecasts.forecast import ForecastLike
from ..traces.splits import Split
from ..traces.summary import stacked
from ..traces.trace import Trace
from ..traces.weather import Record
from .episodes import LEVEL_OPTIONS, Backend, Episodes
from .model.actions import ActionMode
from .model.observations import ObservationMode
from .model.scenario import ScenarioLike, forecasting
from .model.stores import Fleet
from .specs import scenario_from
from .weather_index import WeatherIndex


class WindowEpisodes(Episodes):
    """The core of `StorageDispatchEnv`, which documents the arguments."""

    source: WeatherIndex

    def __init__(
        self,
        count: int,
        fleets: list[Fleet] | None,
        scenario: ScenarioLike,
        action: ActionMode,
        observation: ObservationMode,
        episode_hours: float | None,
        split: Split,
        ensemble: int | None,
        ensemble_seed: int,
        block_days: int | None,
        reward_scale: float,
        backend: Backend,
        max_episode_steps: int | None,
        forecast: ForecastLike,
    ) -> None:
        loaded = scenario_from(scenario).with_forecast(forecast)
        if fleets is not None:
            loaded = loaded.with_fleet(fleets[0])
        varied = fleets is not None and len(fleets) > 1
        super().__init__(count, loaded, action, observation, reward_scale, backend, varied)
        if fleets is not None and varied:
            if len(fleets) > count:
                raise InputError(
                    f"There are {len(fleets):,} fleets for {count:,} env(s). Give each fleet an "
                    f'env, as in gymnasium.make_vec("tideover:StorageDispatch-v0", {len(fleets)}, '
                    "fleets=fleets)."
                )
            self.held.give_in_turn(fleets)
        self.weather = choose_weather(
            loaded.trace, split, ensemble, ensemble_seed, block_days, unbroken=True
        )
        self.source = WeatherIndex(self.weather)
        if forecaster := forecasting(loaded, self.weather, ensemble_seed).forecaster:
            self._give_forecasts(forecaster, self.source.truth)
        self._set_length(self.source.steps, episode_hours, max_episode_steps, "set ensemble")
        if observation == "fleet":
            self._observer.describe(np.arange(count), stacked([self.climate(0)]))

    def _record(self) -> Record:
        return self.weather.record

    def restart(self, envs: Ints, options: Mapping[str, Any] | None = None) -> None:
        options, source = options or {}, self.source
        for key in options:
            check_choice("reset option", key, ["start", *LEVEL_OPTIONS])
        levels = self._given_levels(options)
        if options.get("start") is not None:
            starts = self._given_starts(options["start"])[envs]
        else:
            choices = source.steps - self._window + 1 if self._window else 1
            starts = (uniform(self._seeds[envs], self._begun[envs]) * choices).astype(np.int64)
        pieces, positions, means = source.seek(starts)
        stops = np.minimum(starts + self.most_steps, source.steps)
        n, (cursors, memory) = len(self.fleet), self._progress
        cursors.T[:, envs] = starts, stops, positions, pieces, source.tape.pieces[pieces, 1]
        memory[envs, :n] = self._starting_levels(envs, levels)
        memory[envs, n:] = means
        self._begun[envs] += 1

    def _given_starts(self, start: Any) -> Ints:
        if isinstance(start, str | datetime):
            if self.weather is not self.weather.record or self.weather.record.split is not None:
                raise InputError("With a split or an ensemble, give start as a step number.")
            hours = Trace([0], start).start_hours - self.scenario.trace.start_hours
            start = math.floor(hours / self.params.step_hours + 1e-6)
        starts = np.asarray(start)
        if (
            starts.dtype.kind not in "iu"
            or starts.shape not in [(), (self.count,)]
            or not ((starts >= 0) & (starts < self.source.steps)).all()
        ):
            raise InputError(
                f"start must be a step from 0 to {self.source.steps - 1:,}, or a time in the "
                f"trace; got step {start!r}."
            )
        return np.broadcast_to(starts.astype(np.int64), self.count)
