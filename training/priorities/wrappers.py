"""Vector wrappers that make this task learnable: reward is rare, and comes months late.

They wrap `gymnasium.make_vec(..., action="values", autoreset_mode="Disabled")`, innermost first in
the order of this file, and need no torch. `StorageVecEnv(env=...)` gives the result to
Stable-Baselines3.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...envs.model.actions import as_numbers, to_action
from ...envs.model.labels import label_of
from ...envs.model.observations import State
from ...envs.vector import StorageDispatchVectorEnv
from ...fileio.errors import InputError
from ...policies.adapters.models import ModelPolicy
from ...policies.interface import Policy, decide
from ...policies.rules.exponential import Exponential

Env = VectorEnv[Any, Any, Any]
StepResult = tuple[Any, Any, Any, Any, dict[str, Any]]
Potential = Callable[[Any], Floats]


class _Wrapper(VectorWrapper):
    def __init__(self, env: Env) -> None:
        core = env.unwrapped
        disabled = env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED
        if not isinstance(core, StorageDispatchVectorEnv) or not disabled:
            raise InputError(
                f"{type(self).__name__} wraps Tideover's vector env, made with "
                'autoreset_mode="Disabled".'
            )
        super().__init__(env)
        self.core = core
        self._generator: np.random.Generator | None = None

    def _seed_or_draw(self, seed: Any) -> Any:
        """The given seed; or one from `np_random`, if that is new to this wrapper; or None."""
        if seed is None and self.np_random is not self._generator:
            return int(self.np_random.integers(2**62))
        return seed

    def _reset_inner(self, seed: Any, options: dict[str, Any] | None) -> Any:
        # A copy, since some of Gymnasium's wrappers take keys out of the options.
        result = self.env.reset(seed=seed, options=deepcopy(options))
        self._generator = self.np_random
        return result


class StressedStarts(_Wrapper):
    """Start each store at a uniformly random level, so that short episodes meet shortage.

    Args:
        most: the highest starting fraction of capacity; one number, or one for each store.
    """

    def __init__(self, env: Env, most: ArrayLike = 1.0) -> None:
        super().__init__(env)
        self._most, self._rng = np.asarray(most), np.random.default_rng()

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if (own := self._seed_or_draw(seed)) is not None:
            self._rng = np.random.default_rng([s for s in np.ravel(own) if s is not None])
        options = dict(options or {})
        if options.get("levels_gwh") is None:
            shape = (self.num_envs, len(self.core.scenario.fleet))
            options.setdefault("initial_fraction", self._most * self._rng.random(shape))
        return self._reset_inner(seed, options)


class CorrectedValues(_Wrapper):
    """Actions are corrections to a policy's log v_i, held for some hours. Zero is that policy.

    Rewards and energies are summed over the hold, and rates are averaged.

    Args:
        base: the policy to correct; by default the exponential one.
        hold_hours: how long each action lasts.
        reach: the change in log v_i that an action of 1 makes.
    """

    def __init__(
        self, env: Env, base: Policy | None = None, hold_hours: float = 3.0, reach: float = 1.0
    ) -> None:
        super().__init__(env)
        self.base, self.reach = base or Exponential(), reach
        if self.core.action_mode != "values" or self.base.action != "values":
            raise InputError('Corrections need an env, and a base policy, with action="values".')
        self.hold_steps = max(1, round(hold_hours / self.core.scenario.trace.step_hours))
        self.single_action_space = deepcopy(env.single_action_space)
        if label := label_of(self.single_action_space):
            label._replace(action="corrections").attach(self.single_action_space)

    def step(self, actions: Any) -> StepResult:
        fleet = self.core.scenario.fleet
        corrections = self.reach * as_numbers(actions, (self.num_envs, len(fleet)), "The actions")
        held = []
        for _ in range(self.hold_steps):
            values = decide(self.base, self.core.state) + corrections
            held.append(self.env.step(to_action(fleet, "values", values)))
            if held[-1][3].any():  # an episode is over, and must be reset
                break
        observations, _, terminated, truncated, info = held[-1]
        for key in ("unserved_gwh", "spilled_gwh", "rates_gw"):
            info[key] = sum(step[4][key] for step in held)
        info["rates_gw"] /= len(held)
        return observations, sum(step[1] for step in held), terminated, truncated, info

    def policy(self, model: Any) -> Policy:
        """An agent trained through this wrapper, as a policy for the harness."""
        return _Corrected(self.base, ModelPolicy(model), self.hold_steps, self.reach)


class _Corrected(Policy):
    batched = True

    def __init__(self, base: Policy, agent: ModelPolicy, hold_steps: int, reach: float) -> None:
        self._base, self._agent, self._hold_steps, self._reach = base, agent, hold_steps, reach
        self.reset()

    def reset(self) -> None:
        self._base.reset()
        self._agent.reset()
        self._steps = 0

    def act(self, state: State) -> Floats:
        if self._steps % self._hold_steps == 0:
            self._correction = self._reach * self._agent.predict(state)
        self._steps += 1
        return decide(self._base, state) + self._correction


class TwinBaseline(_Wrapper):
    """Subtract the reward of a twin that meets the same weather and always acts with zeros.

    The twin does not depend on the agent, so the best policy is unchanged; the weather's luck,
    which is nearly all the variance, cancels. Make `twin` exactly as `env` was made.
    """

    def __init__(self, env: Env, twin: Env) -> None:
        super().__init__(env)
        self.twin: Any = twin

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        # Left to themselves, the two would choose different seeds.
        if seed is None and self.np_random is not self._generator:
            seed = [None] * self.num_envs
        if np.ndim(seed):
            seed = [self._seed_or_draw(each) for each in seed]
        self.twin.reset(seed=seed, options=deepcopy(options))
        result = self._reset_inner(seed, options)
        ours, theirs = self.core.state, self.twin.unwrapped.state
        if not np.array_equal(ours.residual_gw, theirs.residual_gw):
            raise InputError("The twin meets other weather. Make it exactly as the env was made.")
        return result

    def close(self, **keywords: Any) -> None:
        self.twin.close(**keywords)
        super().close(**keywords)

    def step(self, actions: Any) -> StepResult:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        baseline = self.twin.step(np.zeros_like(actions))[1]
        return observations, rewards - baseline, terminated, truncated, info


def lead_over_twin(values: Policy) -> Potential:
    """A potential for a `TwinBaseline`: the GWh of future demand that the agent's levels save.

    It prices the gap to the twin's levels at the marginal values halfway between them.
    """

    def potential(env: TwinBaseline) -> Floats:
        state, twin_levels = env.core.state, env.twin.unwrapped.levels
        halfway = replace(state, levels=(state.levels + twin_levels) / 2)
        worth: Floats = (np.exp(decide(values, halfway)) * (state.levels - twin_levels)).sum(axis=1)
        return worth

    return potential


class PotentialShaping(_Wrapper):
    """Add the step's rise in a potential to its reward, so that credit comes at once.

    An episode's return changes only by the potential at its ends.

    Args:
        potential: takes the wrapped env, and gives a number for each of its states.
        weight: the same, but asked once at each start. It multiplies that episode's rewards, to
            even out easy and hard ones.
    """

    def __init__(self, env: Env, potential: Potential, weight: Potential | None = None) -> None:
        super().__init__(env)
        self._potential, self._weight = potential, weight
        self._weights = np.ones(self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        result = self._reset_inner(seed, options)
        self._last = self._potential(self.env)
        if self._weight is not None:
            restarted = (options or {}).get("reset_mask", True)
            self._weights = np.where(restarted, self._weight(self.env), self._weights)
        return result

    def step(self, actions: Any) -> StepResult:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        before, self._last = self._last, self._potential(self.env)
        shaped = (rewards + self._last - before) * self._weights
        return observations, shaped, terminated, truncated, info
