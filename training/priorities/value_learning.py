"""`value`: fitted value iteration on the marginal values v_i, and the network as a torch module.

Each sweep starts many short episodes at random levels and times, and dispatches them in the merit
order of the network's own values. The network's values at their ends are then backed up to every
earlier step by the Bellman equation, and the network is fitted to the result.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.optim import Optimizer

from ...compute.progress import Advance
from ...envs.model.actions import to_action
from ...envs.model.physics import Step
from ...envs.model.scenario import ScenarioLike
from ...envs.tasks.catalogue import Task
from ...fileio.atomic import PathLike
from ...fileio.tensor_files import Arrays
from ...policies.adapters.agent import AgentPolicy
from ...policies.graphs.policy import save_traced
from ...policies.priorities.learned import Learned
from ..settings import ValueSettings
from ..stage import Stage, TrainingConfig
from ..values.modules import log_value_errors, repeatable
from ..values.targets import back_up
from .evolution import Trainable

_SAMPLES_PER_EPISODE = 48
_SWEEPS_REMEMBERED = 4
_AVERAGING = 0.1

Stateful = Mapping[str, nn.Module | Optimizer]


class ValueNetwork(nn.Module):
    """Maps full observations (..., features) to log v_i (..., stores), exactly as `Learned`.

    >>> from tideover.envs import load_scenario
    >>> network = ValueNetwork(Learned.start(load_scenario().fleet))
    >>> network(torch.zeros(5, 9)).shape
    torch.Size([5, 2])
    """

    tideover_action = "values"

    slope: nn.Parameter
    bias: nn.Parameter
    linear: nn.Parameter
    hidden: nn.Parameter
    hidden_bias: nn.Parameter
    output: nn.Parameter
    own_level: Tensor

    def __init__(self, start: Learned, dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        for name, array in start.weights().items():
            self.register_parameter(name, nn.Parameter(torch.tensor(array, dtype=dtype)))
        own_level = torch.eye(*start.linear.shape, dtype=torch.bool)
        self.register_buffer("own_level", own_level, persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        linear = torch.where(self.own_level, _magnitude(self.linear), self.linear)
        signed = _magnitude(self.hidden) * torch.where(self.output < 0, -1, 1)[..., None]
        hidden = torch.where(self.own_level[:, None], signed, self.hidden)
        units = nn.functional.linear(features, hidden.flatten(0, 1), self.hidden_bias.flatten())
        outputs = torch.block_diag(*self.output[:, None])
        correction = self.bias + features @ linear.T + units.relu() @ outputs.T
        fractions = features[..., : len(self.slope)]
        log_values: Tensor = -_magnitude(self.slope) * fractions - correction.relu()
        return log_values

    def to_policy(self) -> Learned:
        """The same function, for the compiled rollout and for policy files."""
        named = self.named_parameters()
        return Learned(**{name: p.detach().cpu().numpy().astype(np.float64) for name, p in named})


def _magnitude(weights: Tensor) -> Tensor:
    """abs, but with a gradient at zero, where these weights start."""
    return torch.where(weights < 0, -weights, weights)


class TorchPolicy(AgentPolicy):
    """A torch module that maps the observation of stores alone to log v_i, as a policy.

    It holds its values fixed through a step, and is shown no forecast. `ValueModule` takes the
    exact step, and any system. Both are traced, and then run compiled.
    """

    _outputs = "decisions"

    def __init__(self, network: nn.Module) -> None:
        self.network = network
        self._read_declaration()

    @property
    def _agent(self) -> nn.Module:
        return self.network

    def save(self, path: PathLike, scenario: ScenarioLike | Task) -> None:
        """Write its graph as a policy file for the scenario's fleet. It needs no torch."""
        save_traced(self, path, scenario, {"method": "torch"})


def descend(optimizer: Optimizer, outputs: Tensor, errors: Tensor) -> None:
    """One step of limited length, given the slope of the loss in each of a network's outputs."""
    optimizer.zero_grad()
    (outputs * errors).mean().backward()
    nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], 1.0)
    optimizer.step()


class ValueIteration:
    """Fits a network in place. `average` is a mean of its recent weights, and is the result."""

    def __init__(self, config: TrainingConfig, network: ValueNetwork, sweeps: int) -> None:
        self._config, self._network, self._sweeps = config, network, sweeps
        self._settings = settings = config.settings(ValueSettings)
        self.average = copy.deepcopy(network)
        self._optimizer = torch.optim.Adam(network.parameters(), settings.learning_rate)
        self._step_hours = config.scenario.trace.step_hours
        self._steps = max(4, round(settings.episode_hours / self._step_hours))
        count = min(max(settings.episodes * 8 // (len(config.fleet) + 6), 64), settings.episodes)
        self._env = config.episodes(count, self._steps * self._step_hours)
        self._mask = config.input_mask.astype(np.float32)

    @property
    def parts(self) -> Stateful:
        return {"network": self._network, "average": self.average, "optimizer": self._optimizer}

    def run(self, sweeps: range, advance: Advance) -> None:
        rng = self._config.rng("value", sweeps.start)
        remembered: list[Tensor] = []
        with repeatable(int(rng.integers(2**62))):
            for sweep in sweeps:
                remembered = [*remembered[1 - _SWEEPS_REMEMBERED :], self._collect(rng)]
                for group in self._optimizer.param_groups:
                    group["lr"] = self._settings.learning_rate * (1 - 0.97 * sweep / self._sweeps)
                self._fit(torch.cat(remembered))
                share = max(_AVERAGING, 4 / (sweep + 4))
                latest = self._network.state_dict()
                for name, mean in self.average.state_dict().items():
                    mean.lerp_(latest[name], share)
                advance(1 / len(sweeps))

    @torch.no_grad()
    def _log_values(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.asarray(self._network(torch.from_numpy(observations * self._mask)), np.float64)

    def _collect(self, rng: np.random.Generator) -> Tensor:
        """Rows of observation, target values, and whether each target holds."""
        env, fleet, steps = self._env, self._config.fleet, self._steps
        n, count = len(fleet), env.num_envs
        start = {"initial_fraction": rng.random((count, n))}
        observation, _ = env.reset(seed=int(rng.integers(2**62)), options=start)
        seen = np.empty((steps, *observation.shape), np.float32)
        levels, rates, offers = np.empty((3, steps, n, count))
        unserved, spilled = np.empty((2, steps, count))
        for t in range(steps):
            offers[t] = self._log_values(observation).T
            observation, _, _, _, info = env.step(to_action(fleet, "values", offers[t].T))
            seen[t] = observation
            levels[t], rates[t] = env.levels.T, info["rates_gw"].T * self._step_hours
            unserved[t], spilled[t] = info["unserved_gwh"], info["spilled_gwh"]

        limits, values = fleet.limits(self._step_hours), np.zeros((steps, n, count))
        kept = limits.retention[:, None]  # this network's levels are those after leakage
        values[-1] = np.exp(np.minimum(self._log_values(observation), 0.0)).T * kept
        run = Step(levels / kept, rates, unserved, spilled)
        values = back_up(limits, run, offers, values, keep=1.0) / kept
        times = rng.integers(steps, size=count * _SAMPLES_PER_EPISODE)
        envs = np.arange(len(times)) % count
        # A full or empty store has a derivative on one side only, so it is not fitted.
        fractions = levels[times, :, envs] / (limits.capacity * limits.retention)
        inside = (fractions > 1e-9) & (fractions < 1 - 1e-9)
        columns = [seen[times, envs] * self._mask, values[times, :, envs], inside]
        return torch.from_numpy(np.hstack(columns, dtype=np.float32))

    def _fit(self, samples: Tensor) -> None:
        n = len(self._config.fleet)
        for _ in range(self._settings.updates):
            batch = samples[torch.randint(len(samples), (self._settings.batch_size,))]
            observations, targets, inside = batch.split([len(self._mask), n, n], dim=1)
            log_values = self._network(observations)
            descend(self._optimizer, log_values, inside * log_value_errors(log_values, targets))


def starting_network(config: TrainingConfig, start: Trainable, units: int) -> ValueNetwork:
    """`start` as a torch module, with no weight on the inputs that the config leaves out."""
    if not isinstance(start, Learned):
        seed = int(config.rng("units").integers(2**62))
        start = Learned.start(config.fleet, start.lambdas_for(config.fleet), units, seed)
    masked = {name: getattr(start, name) * config.input_mask for name in ("linear", "hidden")}
    return ValueNetwork(Learned(**start.weights() | masked))


class ValueLearning(Stage):
    name = "value"

    def __init__(self, config: TrainingConfig, start: Trainable) -> None:
        settings = config.settings(ValueSettings)
        self.rounds = settings.rounds
        self._sweeps = config.scaled(settings.sweeps / self.rounds) * self.rounds
        self._iteration = ValueIteration(
            config, starting_network(config, start, settings.units), self._sweeps
        )

    def run_round(self, number: int, advance: Advance) -> Learned:
        length = self._sweeps // self.rounds
        self._iteration.run(range(number * length, (number + 1) * length), advance)
        return self._iteration.average.to_policy()

    def state(self) -> Arrays:
        return to_arrays(self._iteration.parts)

    def restore(self, state: Arrays) -> None:
        from_arrays(self._iteration.parts, state)


def to_arrays(parts: Stateful) -> Arrays:
    """The state of modules and optimisers as plain arrays, for a checkpoint."""
    arrays: Arrays = {}
    for name, part in parts.items():
        tensors = part.state_dict()
        if isinstance(part, Optimizer):
            slots = tensors["state"].items()
            tensors = {f"{i}:{key}": value for i, slot in slots for key, value in slot.items()}
        arrays |= {f"{name}/{key}": value.detach().numpy().copy() for key, value in tensors.items()}
    return arrays


def from_arrays(parts: Stateful, arrays: Arrays) -> None:
    for name, part in parts.items():
        tensors = {
            key.removeprefix(f"{name}/"): torch.tensor(array)
            for key, array in arrays.items()
            if key.startswith(f"{name}/")
        }
        if isinstance(part, Optimizer):
            slots: dict[int, dict[str, torch.Tensor]] = {}
            for key, value in tensors.items():
                index, slot = key.split(":")
                slots.setdefault(int(index), {})[slot] = value
            part.load_state_dict({**part.state_dict(), "state": slots})
        else:
            part.load_state_dict(tensors)
