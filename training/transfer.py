"""A `marginal` network that goes on learning for a changed system, as a capacity credit needs."""

from dataclasses import replace

import numpy as np

from ..compute.progress import Advance
from ..compute.workers import SERIAL
from ..envs.model.inputs import columns_of
from ..envs.model.observations import FEATURE_NAMES
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..policies.rules.exponential import Exponential
from ..policies.values.marginal import PER_STORE, Marginal
from ..policies.values.needs import _MEAN_HOURS
from ..traces.splits import Split
from ..traces.trace import Trace, with_yearly
from .marginal import MarginalLearning
from .settings import MarginalSettings
from .stage import TrainingConfig

_SWEEPS_TO_A_ROUND = 100


def learned_further(
    start: Marginal | None,
    base: Scenario,
    system: Scenario,
    *,
    sweeps: int,
    years: Split,
    block_days: int | None,
    seed: int,
    advance: Advance,
) -> Marginal:
    """The network for `system`, from one that runs `base`, or else from nothing.

    `system` may lack stores or generators that `base` has. With no `sweeps`, the network is only
    carried over. With no `years`, it learns from the whole of a trace too short to resample.
    """
    factor = start.lost_load_factor if start else 1.0
    settings = MarginalSettings(max(1, sweeps // _SWEEPS_TO_A_ROUND), max(1, sweeps))

    def config(scenario: Scenario) -> TrainingConfig:
        if years is None and scenario.trace.chain is None:
            scenario = scenario.with_trace(looped(scenario.trace))
        if price := scenario.fleet.lost_load_per_mwh:
            scenario = scenario.with_generators(scenario.fleet.generators, factor * price)
        if start:
            scenario = replace(scenario, forecast=start.trained_forecast)
        own = TrainingConfig(scenario, years, seed, 1.0, "weather", SERIAL, (settings,))
        return replace(own, block_days=block_days)

    now = config(system)
    stage = MarginalLearning(now, Exponential())
    network = stage._fitting.policy()
    if start:
        network = carried(MarginalLearning(config(base), start._times(1 / factor)), stage)
        stage = MarginalLearning(now, network)
    for number in range(stage.rounds if sweeps else 0):
        network = stage.run_round(number, advance)
    return network._times(factor)


def carried(old: MarginalLearning, new: MarginalLearning) -> Marginal:
    """The old network with the new one's inputs and outputs, matched by name.

    Weights are kept as they act on centred and scaled inputs. So an input that has gone is held at
    its mean, and one that has only changed its size means what it did.
    """
    before, now, fitting = old._fitting.policy(), new._fitting.policy(), new._fitting
    fleets, scaled = (old._config.fleet, new._config.fleet), old._fitting.state["weights.0"]
    rows = dict(zip(_input_names(before, fleets[0]), scaled[:-1], strict=True))
    weights = np.transpose([rows[name] for name in _input_names(now, fleets[1])]) * fitting._factor
    first, *middle, last = before.layers
    first = first._replace(weights=weights, bias=scaled[-1] - weights @ fitting._centre)
    kept = [fleets[0].names.index(name) for name in fleets[1].names]
    last = last._replace(weights=last.weights[kept], bias=last.bias[kept])
    return replace(now, layers=(first, *middle, last))


def _input_names(network: Marginal, fleet: Fleet) -> list[str]:
    names = [f"level {k}:{store}" for k in range(PER_STORE) for store in fleet.names]
    names += FEATURE_NAMES
    if len(network.needs):
        names += [f"mean over {hours} hours" for hours in _MEAN_HOURS]
        each = (len(network.needs) - len(_MEAN_HOURS)) // len(fleet)
        names += [f"need {k}:{store}" for store in fleet.names for k in range(each)]
    if network.generators is not None:
        names += [column.name for column in columns_of(fleet)]
    return names


def looped(trace: Trace) -> Trace:
    """A trace too short to resample, over and over. If it has whole years, only those."""
    year = round(8760 / trace.step_hours)
    steps = np.arange(4 * year) % (len(trace) // year * year or len(trace))
    longer = Trace(trace.values[steps], trace.start, trace.step_hours, trace.generated)
    longer = longer.with_series({name: each[steps] for name, each in trace.series.items()})
    # Part of a year keeps its own months, since the others are no part of the problem.
    return with_yearly(longer, trace.series.yearly) if len(trace) >= year else longer
