"""`marginal`'s loop, with a user's torch module in the place of its own network."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import nn

from ...compute.arrays import Floats, Ints
from ...compute.progress import Advance
from ...compute.workers import SERIAL
from ...envs.model.stores import Fleet
from ...fileio.tensor_files import Arrays
from ...policies.adapters.torch_modules import copy_of
from ...policies.adapters.value_modules import ValueModule, slopes_of
from ...policies.dense import Singles
from ..marginal import ValueLoop
from ..settings import MarginalSettings, ValueSettings
from ..stage import TrainingConfig
from .fitting import Soap, value_gradient
from .runs import FITTED_SAMPLES, SAMPLES
from .weather import WeatherTable, weather_table

# A slope may start at or below zero. Its error is measured against itself, or at least this.
_LEAST_SLOPE = 0.01
# A larger matrix of weights is learned in blocks, since an eigenbasis costs the cube of its side.
_LARGEST_SIDE = 128


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch and use one thread, on which these small networks are also quickest."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def log_value_errors(log_values: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """The slope of the deviance in each log value."""
    errors: torch.Tensor = value_gradient(log_values.detach().clamp(max=1.0).exp(), targets)
    return errors


def _flat(tensors: Any) -> Singles:
    joined: Singles = torch.cat([each.detach().ravel() for each in tensors]).float().cpu().numpy()
    return joined


def _blocks(network: nn.Module, weights: list[nn.Parameter]) -> list[Ints]:
    """Matrices of places among all the weights, laid flat. A layer's bias joins its matrix."""
    ends, places = np.cumsum([each.numel() for each in weights]), {}
    for each, end in zip(weights, ends, strict=True):
        rows = len(each) if each.ndim > 1 else -1
        places[id(each)] = np.arange(end - each.numel(), end).reshape(rows, -1 if rows > 0 else 1).T
    for part in network.modules():
        own = dict(part.named_parameters(recurse=False)) if isinstance(part, nn.Linear) else {}
        weight, bias = id(own.get("weight")), id(own.get("bias"))
        if weight in places and bias in places:
            places[weight] = np.vstack([places[weight], places.pop(bias)])
    return [
        block
        for matrix in places.values()
        for rows in np.array_split(matrix, -(-len(matrix) // _LARGEST_SIDE))
        for block in np.array_split(rows, -(-rows.shape[1] // _LARGEST_SIDE), axis=1)
    ]


class ModuleFitting(Soap):
    """As `Fitting`, with gradients from torch. The module is changed in place."""

    def __init__(self, mine: ValueModule, fleet: Fleet, traced: bool) -> None:
        self._mine, self._fleet, self._traced = mine, fleet, traced
        self._weights = [each for each in mine.network.parameters() if each.requires_grad]
        self._blocks = _blocks(mine.network, self._weights)
        super().__init__([_flat(self._weights)[block] for block in self._blocks])

    @torch.no_grad()
    def load(self, name: str) -> None:
        """Give the module the `"weights"`, or their `"average"`."""
        sizes = [each.numel() for each in self._weights]
        flat = np.empty(sum(sizes), np.float32)
        for k, block in enumerate(self._blocks):
            flat[block] = self.state[f"{name}.{k}"]
        for each, part in zip(self._weights, torch.from_numpy(flat).split(sizes), strict=True):
            each.copy_(part.view_as(each))

    def policy(self, averaged: bool = False) -> Any:
        """What samples the runs; or with `averaged`, a round's result, which is a copy."""
        self.load("average" if averaged else "weights")
        if averaged:
            return ValueModule(copy_of(self._mine.network))
        if self._traced:
            return self._mine._traced(self._fleet, checked=False)
        return lambda observations: self._mine._from_observations(self._fleet, observations)

    def fit(self, observations: Singles, targets: Floats, batches: Any, rate: float) -> None:
        network, like, capacity = self._mine.network, self._weights[0], self._fleet.deliverable_gwh
        seen, wanted, scale = map(
            like.new_tensor, (observations, targets, capacity.sum() / capacity)
        )
        for rows in torch.from_numpy(batches):
            with torch.enable_grad():
                if self._mine.gives == "log_values":
                    outputs = network(seen[rows])
                    errors = log_value_errors(outputs, wanted[rows])
                else:
                    outputs = slopes_of(network, seen[rows], len(scale), learning=True) * scale
                    slopes = outputs.detach()
                    errors = (slopes - wanted[rows]) / slopes.clamp(min=_LEAST_SLOPE)
            found = torch.autograd.grad(
                outputs, self._weights, errors / len(rows), materialize_grads=True
            )
            # They are read back, since a module may clamp its own weights as it runs.
            gradient, weights = _flat(found), _flat(self._weights)
            for k, block in enumerate(self._blocks):
                self.state[f"weights.{k}"][:] = weights[block]
            self._update([gradient[block] for block in self._blocks], rate)
            self.load("weights")


class ModuleLearning(ValueLoop):
    """Between rounds, the module holds the average of its weights.

    Args:
        mine: from `prepared_to_learn`.
        traced: whether its runs can be compiled.
    """

    name = "values"

    def __init__(self, config: TrainingConfig, mine: ValueModule, traced: bool) -> None:
        forecast = mine._offered
        self._own = next((s for s in config.changed_settings if isinstance(s, ValueSettings)), None)
        settings = config.settings(MarginalSettings)
        if own := self._own:
            settings = MarginalSettings(own.rounds, own.sweeps, own.learning_rate)
        # A module that is asked cannot be fitted at the same time.
        super().__init__(config if traced else replace(config, workers=SERIAL), settings)
        self._fitting: ModuleFitting = ModuleFitting(mine, config.fleet, traced)
        self._forecast, self._network, self._iterations = forecast, mine.network, mine.iterations
        if own:
            steps = max(2, round(own.episode_hours / forecast.step_hours))
            every = min(self._shape[-1], steps // 2)
            self._shape = -(-own.episodes // self._parts), steps // every, every
            self._fitted = max(steps // every - (SAMPLES - FITTED_SAMPLES), steps // every // 2)

    def _table(self, config: TrainingConfig, steps: int, rng: np.random.Generator) -> WeatherTable:
        return weather_table(config, steps, rng, shown=self._forecast)

    def _batches(self, rng: np.random.Generator, samples: int) -> Ints:
        if self._own is None:
            return super()._batches(rng, samples)
        return rng.integers(samples, size=(self._own.updates, self._own.batch_size))

    def run_round(self, number: int, advance: Advance, given: WeatherTable | None = None) -> Any:
        with repeatable(int(self._config.rng("torch", number).integers(2**62))):
            return super().run_round(number, advance, given)

    def _buffers(self) -> dict[str, torch.Tensor]:
        return {f"buffer {name}": each for name, each in self._network.named_buffers()}

    def state(self) -> Arrays:
        buffers = {name: each.cpu().numpy().copy() for name, each in self._buffers().items()}
        return super().state() | buffers

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self._fitting.load("average")
        for name, each in self._buffers().items():
            each.copy_(torch.tensor(state[name]))
