"""A recorded rollout as a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...compute.arrays import Floats
from ...envs.compiled.loop import Recording
from ...envs.model.stores import Fleet
from ...policies.interface import Policy, why_no_price
from ...traces.calendars import step_dates, steps_a_year
from ...traces.weather import Weather, WeatherYear
from .batch import Batch

PRICE = "price_per_mwh"


def price_columns(fleet: Fleet) -> list[str]:
    return [f"{PRICE}:{region}" for region in fleet.regions] or [PRICE]


def trajectory_table(
    fleet: Fleet,
    weather: Weather,
    legs: list[tuple[WeatherYear, Recording]],
    prices: Floats | None = None,
) -> pd.DataFrame:
    """One row a step, indexed by its start. Levels are those at its end.

    Any `prices` have a column for each region. They are shares of the value of lost load, and are
    left out if that is not given.
    """
    names, step_hours = fleet.names, weather.record.step_hours
    steps = Recording.joined(recording for _, recording in legs)
    hours = np.concatenate([leg.clock_hours + np.arange(leg.steps) * step_hours for leg, _ in legs])
    times = np.rint(hours * 3.6e6).astype("datetime64[ms]")
    if steps_a_year(step_hours):
        dates = [step_dates(leg.clock_hours, np.arange(leg.steps), step_hours) for leg, _ in legs]
        times = np.concatenate(dates).astype(times.dtype)
    columns = {
        "residual_gw": weather.values_in(leg for leg, _ in legs),
        "unserved_gwh": steps.unserved,
        "spilled_gwh": steps.spilled,
        **{f"level_gwh:{name}": steps.levels[:, i] for i, name in enumerate(names)},
        **{f"rate_gw:{name}": steps.rates[:, i] / step_hours for i, name in enumerate(names)},
    }
    supply = steps.flows(fleet)
    for key, owners, values in [
        ("generation_gw", fleet.generator_names, supply.generated / step_hours),
        ("available_gw", fleet.generator_names, supply.available / step_hours),
        ("residual_gw", fleet.regions, supply.residuals / step_hours),
        ("unserved_gwh", fleet.regions, supply.unserved),
        ("flow_gw", [line.name for line in fleet.lines], supply.line_flows / step_hours),
    ]:
        columns |= {f"{key}:{name}": values[:, k] for k, name in enumerate(owners)}
    for i, store in enumerate(fleet):
        if store.has_inflow or store.minimum_output_gw:
            columns[f"inflow_gw:{store.name}"] = supply.inflow[:, i] / step_hours
            columns[f"water_spilled_gwh:{store.name}"] = supply.water_spilled[:, i]
    if prices is not None and fleet.lost_load_per_mwh:
        in_money = prices.reshape(len(times), -1).T * fleet.lost_load_per_mwh
        columns |= dict(zip(price_columns(fleet), in_money, strict=True))
    return pd.DataFrame(columns, index=pd.DatetimeIndex(times, name="time", tz="UTC"))


def recorded_years(
    fleet: Fleet, policy: Policy, weather: Weather, stream: int = 0
) -> Iterator[pd.DataFrame]:
    """A stream's counted years as such tables, one at a time, in constant memory."""
    priced, hours = not why_no_price(policy, fleet), weather.record.step_hours
    batch = Batch([fleet], [policy], 1, hours, weather=weather, streams=[stream], priced=priced)
    for leg in weather.legs_ahead(range(stream, stream + 1)):
        if leg.counted[0]:
            year = [(leg, batch.record(weather, leg).of_lanes(0))]
            yield trajectory_table(fleet, weather, year, batch.sales and batch.sales.prices[..., 0])
        else:
            batch.run(weather, leg)
