"""The Bellman equation for marginal values, run backward along recorded episodes."""

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...envs.model.stores import Limits
from ...evaluation.simulation.recording import Recording

# Flows and levels this close to a limit, relative to the step's output, are at it.
_AT_LIMIT = 1e-9


@kernel
def back_up(recording: Recording, limits: Limits, values: Floats) -> None:
    """From the last row of `values` (steps, stores, lanes), fill in the rest.

    Row t is the unserved energy saved by one more GWh in a store at the end of step t. That GWh
    stays where it is until its store runs empty or fills. It is then worth the step's price: 1 if
    demand is unserved, 0 if energy is spilled, and otherwise its value in the marginal store, the
    one whose flow is at none of its limits.
    """
    steps, n, lanes = values.shape
    capacity, max_output, max_input, efficiency, retention = limits
    for t in range(steps - 1, 0, -1):
        for lane in range(lanes):
            price = 0.0
            for i in range(n):
                level, rate = recording.levels[t, i, lane], recording.rates[t, i, lane]
                near, full = _AT_LIMIT * max_output[i], capacity[i] * retention[i]
                value = values[t - 1, i, lane] = values[t, i, lane] * retention[i]
                if near < -rate < max_output[i] - near and level > near:
                    price = value
                elif near < rate < max_input[i] * efficiency[i] - near and level < full - near:
                    price = value * efficiency[i]
            spills = recording.spilled[t, lane] > 0
            if recording.unserved[t, lane] > 0:
                price = 1.0
            elif spills:
                price = 0.0
            for i in range(n):
                level, rate = recording.levels[t, i, lane], recording.rates[t, i, lane]
                near, full = _AT_LIMIT * max_output[i], capacity[i] * retention[i]
                if level <= near and (rate < -near or price == 1.0):
                    values[t - 1, i, lane] = price
                elif level >= full - near and (rate > near or spills):
                    values[t - 1, i, lane] = min(price / efficiency[i], 1.0)
