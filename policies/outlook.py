"""A forecast as the compiled rollout reads it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats, Ints
from ..compute.jit import inlined
from ..compute.simd import Bank, Pack, gather, spread
from ..traces.weather import Weather, WeatherYear


class ForecastArrays(NamedTuple):
    """The forecasts for a period of weather. `Forecaster` explains the terms."""

    values: NDArray[Any]  # its `table`, laid flat
    starts: Ints  # where each lane's part begins, or one for all
    rows: Ints  # for each number of steps since an issue, where in that part its stage begins
    errors_gw: Floats
    horizon: int
    issue_steps: int
    first_step: int

    def after(self, steps: int) -> "ForecastArrays":
        """For a period that begins this many steps later."""
        return self._replace(values=self.values[steps:], first_step=self.first_step + steps)


def outlook_for(weather: Weather, leg: WeatherYear, lanes: int) -> ForecastArrays:
    forecaster = weather.forecaster
    table = forecaster.table(weather, leg)
    assert leg.ahead is not None
    streams = np.minimum(np.arange(lanes if len(table) > 1 else 1), len(table) - 1)
    return ForecastArrays(
        table.ravel(),
        streams * table[0].size,
        forecaster.stages * table.shape[2],
        forecaster.errors_gw,
        forecaster.horizon,
        forecaster.issue_steps,
        leg.ahead.first_step,
    )


def paths_at(outlook: ForecastArrays, step: int, lanes: int) -> tuple[Floats, Floats]:
    """The forecast and its typical errors, as (lanes, horizon), at a step of the period."""
    leads, age = (
        np.arange(1, outlook.horizon + 1),
        (outlook.first_step + step) % outlook.issue_steps,
    )
    places = np.resize(outlook.starts, lanes)[:, None] + outlook.rows[age + leads] + step + leads
    return outlook.values[places].astype(float), np.tile(outlook.errors_gw[age + leads], (lanes, 1))


@inlined
def age_of(context: Any) -> int:
    """Steps since the forecast was issued."""
    age: int = (context.outlook.first_step + context.offset) % context.outlook.issue_steps
    return age


@inlined
def forecast_at(like: Bank, context: Any, age: int, lead: int) -> Pack:
    """The forecast in GW for `lead` steps ahead, from 1 up to the horizon."""
    outlook = context.outlook
    place = outlook.rows[age + lead] + context.offset + lead
    if len(outlook.starts) == 1:
        return spread(like, outlook.values[place])
    return gather(like, outlook.values, outlook.starts, context.block, place)


@inlined
def forecast_mean(like: Bank, context: Any, stops: Ints, k: int) -> Pack:
    """The mean in GW over span `k` of the forecast. The spans end at `stops` steps ahead."""
    start, age, total = stops[k - 1] if k else 0, age_of(context), spread(like, 0.0)
    for lead in range(start, stops[k]):
        total += forecast_at(like, context, age, lead + 1)
    return total / (stops[k] - start)
