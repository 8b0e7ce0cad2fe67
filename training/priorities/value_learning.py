"""Fitted value iteration on the marginal values v_i, the gradient of the paper's V.

Each sweep starts many short episodes at random levels and times, and dispatches them by
Proposition 2 with the network's own values. The network's values at their ends are then backed up
to every earlier step by the Bellman equation, and the network is fitted to the result.
"""

import copy

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ...compute.progress import Advance
from ...envs.model.actions import to_action
from ...envs.model.physics import Step
from ...evaluation.simulation.recording import Recording
from ...fileio.tensor_files import Arrays
from ...policies.priorities.learned import Learned
from ..methods.torch_state import Stateful, from_arrays, repeatable, to_arrays
from ..settings import ValueSettings
from ..stage import Assignment, Stage, Trainable
from ..values.fitting import value_gradient
from ..values.targets import back_up
from .torch_network import ValueNetwork

_SAMPLES_PER_EPISODE = 48
_SWEEPS_REMEMBERED = 4
_AVERAGING = 0.1


class ValueIteration:
    """Fits any module that maps observations to log v_i."""

    def __init__(self, assignment: Assignment, network: nn.Module, sweeps: int) -> None:
        self._assignment, self._network, self._sweeps = assignment, network, sweeps
        self._settings = settings = assignment.settings(ValueSettings)
        self.average = copy.deepcopy(network)
        self._optimizer = torch.optim.Adam(network.parameters(), settings.learning_rate)
        self._step_hours = assignment.scenario.trace.step_hours
        self._steps = max(4, round(settings.episode_hours / self._step_hours))
        count = min(
            max(settings.episodes * 8 // (len(assignment.fleet) + 6), 64), settings.episodes
        )
        self._env = assignment.episodes(count, self._steps * self._step_hours)
        self._mask = assignment.input_mask.astype(np.float32)

    @property
    def parts(self) -> Stateful:
        return {"network": self._network, "average": self.average, "optimizer": self._optimizer}

    def run(self, sweeps: range, advance: Advance) -> None:
        rng = self._assignment.rng("value", sweeps.start)
        remembered: list[Tensor] = []
        with repeatable(int(rng.integers(2**62))):
            for sweep in sweeps:
                remembered = [*remembered[1 - _SWEEPS_REMEMBERED :], self._collect(rng)]
                for group in self._optimizer.param_groups:
                    group["lr"] = self._settings.learning_rate * (1 - 0.97 * sweep / self._sweeps)
                self._fit(torch.cat(remembered))
                share = max(_AVERAGING, 4 / (sweep + 4))
                for mean, now in zip(
                    self.average.state_dict().values(),
                    self._network.state_dict().values(),
                    strict=True,
                ):
                    mean.copy_(mean.lerp(now, share) if mean.is_floating_point() else now)
                advance(1 / len(sweeps))

    @torch.no_grad()
    def _log_values(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.asarray(self._network(torch.from_numpy(observations * self._mask)), np.float64)

    def _collect(self, rng: np.random.Generator) -> Tensor:
        """Rows of observation, target values, and whether each target holds."""
        env, fleet, steps = self._env, self._assignment.fleet, self._steps
        n, count = len(fleet), env.num_envs
        start = {"initial_fraction": rng.random((count, n))}
        observation, _ = env.reset(seed=int(rng.integers(2**62)), options=start)
        seen = np.empty((steps, *observation.shape), np.float32)
        recording, offers = Recording.empty(steps, n, count), np.empty((steps, n, count))
        for t in range(steps):
            offers[t] = self._log_values(observation).T
            observation, _, _, _, info = env.step(to_action(fleet, "values", offers[t].T))
            seen[t] = observation
            recording.levels[t] = env.levels.T
            recording.rates[t] = info["rates_gw"].T * self._step_hours
            recording.unserved[t], recording.spilled[t] = info["unserved_gwh"], info["spilled_gwh"]

        limits, values = fleet.limits(self._step_hours), np.zeros((steps, n, count))
        kept = limits.retention[:, None]  # this network's levels are those after leakage
        values[-1] = np.exp(np.minimum(self._log_values(observation), 0.0)).T * kept
        run = Step(recording.levels / kept, *recording[1:])
        values = back_up(limits, run, offers, values, keep=1.0) / kept
        times = rng.integers(steps, size=count * _SAMPLES_PER_EPISODE)
        envs = np.arange(len(times)) % count
        # A full or empty store has a derivative on one side only, so it is not fitted.
        fractions = recording.levels[times, :, envs] / (limits.capacity * limits.retention)
        inside = (fractions > 1e-9) & (fractions < 1 - 1e-9)
        columns = [seen[times, envs] * self._mask, values[times, :, envs], inside]
        return torch.from_numpy(np.hstack(columns, dtype=np.float32))

    def _fit(self, samples: Tensor) -> None:
        n = len(self._assignment.fleet)
        for _ in range(self._settings.updates):
            batch = samples[torch.randint(len(samples), (self._settings.batch_size,))]
            observations, targets, inside = batch.split([len(self._mask), n, n], dim=1)
            log_values = self._network(observations)
            values = log_values.detach().clamp(max=1.0).exp()
            errors = inside * value_gradient(values, targets)
            self._optimizer.zero_grad()
            (log_values * errors).mean().backward()
            nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
            self._optimizer.step()


def starting_network(assignment: Assignment, start: Trainable, units: int) -> ValueNetwork:
    """`start` as a torch module, with no weight on the inputs that the assignment leaves out."""
    if not isinstance(start, Learned):
        seed = int(assignment.rng("units").integers(2**62))
        start = Learned.start(assignment.fleet, start.lambdas_for(assignment.fleet), units, seed)
    masked = {name: getattr(start, name) * assignment.input_mask for name in ("linear", "hidden")}
    return ValueNetwork(Learned(**start.weights() | masked))


class ValueLearning(Stage):
    name = "value"

    def __init__(self, assignment: Assignment, start: Trainable) -> None:
        settings = assignment.settings(ValueSettings)
        self.rounds = settings.rounds
        self._sweeps = assignment.scaled(settings.sweeps / self.rounds) * self.rounds
        self._iteration = ValueIteration(
            assignment, starting_network(assignment, start, settings.units), self._sweeps
        )

    def run_round(self, number: int, advance: Advance) -> Learned:
        length = self._sweeps // self.rounds
        self._iteration.run(range(number * length, (number + 1) * length), advance)
        assert isinstance(self._iteration.average, ValueNetwork)
        return self._iteration.average.to_policy()

    def state(self) -> Arrays:
        return to_arrays(self._iteration.parts)

    def restore(self, state: Arrays) -> None:
        from_arrays(self._iteration.parts, state)
