"""Agents trained in the environment, as policies."""

import sys
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.actions import ActionMode, to_decision
from ...envs.model.observations import Observations, State, observation_names
from ...envs.model.scenario import ScenarioLike
from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_count
from ..dense import Layer
from ..interface import Policy
from ..trained import save_lifted
from .lifting import NotAChainError, layers_of, lift


class ModelPolicy(Policy):
    """A Stable-Baselines3 model, or anything else with its `predict` and `observation_space`.

    The weights of a stock `MlpPolicy` are copied into the compiled rollout at the start of each
    run. Any other model is asked at each step.

    Args:
        model: the agent. It acts deterministically.
        action: the action mode it was trained with.
        normalize: its `VecNormalize`, if it was trained with one.
        frames: the `n_stack` of its `VecFrameStack`, if it was trained with one. Gymnasium's
            `FrameStackObservation` is recognised without this.
    """

    batched = True

    def __init__(
        self, model: Any, action: ActionMode = "values", normalize: Any = None, frames: int = 1
    ) -> None:
        self.model, self.action, self.normalize = model, action, normalize
        self.frames = check_count("frames", frames)
        has_attr = getattr(getattr(model, "env", None), "has_attr", None)
        self._from_a_task = bool(has_attr and has_attr("task"))
        self.reset()

    def reset(self) -> None:
        self._memory = None  # of a recurrent model
        self._seen: list[Any] = []

    def act(self, state: State) -> Floats:
        self._refuse_a_tasks_model()
        return to_decision(state.fleet, self.action, self.predict(state))

    def _refuse_a_tasks_model(self) -> None:
        if self._from_a_task:
            raise InputError(
                "This model was trained on a benchmark task, whose actions mean something else. "
                "Use tideover.evaluation.policy_for(task, model) in place of ModelPolicy."
            )

    def predict(self, state: State) -> Floats:
        """The agent's own action in this state."""
        return self.predict_from(self._observation(state))

    def predict_from(self, observation: Observations) -> Floats:
        """The same from an observation, before any normalising or stacking."""
        normalize, size = self.normalize, observation.shape[-1:]
        space = getattr(normalize, "observation_space", None)
        before_stacking = getattr(space, "shape", size) == size
        if normalize is not None and before_stacking:
            observation = normalize.normalize_obs(observation)
        observation = self._stacked(observation)
        if not before_stacking:
            observation = normalize.normalize_obs(observation)
        action, self._memory = self.model.predict(observation, self._memory, deterministic=True)
        return np.asarray(action, np.float64)

    def _observation(self, state: State) -> Observations:
        """Whichever has the model's size: full or bare, with any forecast or without."""
        shape, fleet = self.model.observation_space.shape, state.fleet
        full, bare = len(observation_names(fleet)), len(observation_names(fleet, "bare"))
        size = shape[-1] / self.frames if len(shape) in (1, 2) else 0
        ahead = 0 if state.forecast_gw is None else state.observation().shape[-1] - full
        for extra in (0, ahead):
            if size - extra in (full, bare):
                seen = state.observation("full" if size - extra == full else "bare")
                return seen[..., : int(size)]
        stacks = [shape[-1] // size for size in (full, bare) if shape and shape[-1] % size == 0]
        mend = "Train it on this fleet, or give the forecast that it was trained with."
        if stacks:
            mend = f"If it saw stacked frames, give frames={stacks[0]}. If not, {mend.lower()}"
        raise InputError(
            f"The model takes observations of shape {shape}, and a fleet of {len(fleet)} gives "
            f"{full} numbers ({bare} when bare). {mend}"
        )

    def _stacked(self, observation: Any) -> Any:
        """Gymnasium stacks on a new axis and repeats the first frame; Stable-Baselines3 joins
        frames end to end and starts from zeros."""
        shape = self.model.observation_space.shape
        on_new_axis = len(shape) == 2
        if not self._seen:
            padding = observation if on_new_axis else np.zeros_like(observation)
            self._seen = [padding] * (shape[0] if on_new_axis else self.frames)
        self._seen = [*self._seen[1:], observation]
        return np.stack(self._seen, -2) if on_new_axis else np.concatenate(self._seen, -1)

    def save(self, path: PathLike, scenario: ScenarioLike | None = None) -> None:
        """Write a stock `MlpPolicy` as a policy file, which then runs without torch.

        Args:
            scenario: that of the fleet it was trained on; by default, that of the model's env.
        """
        if scenario is None:
            try:
                scenario = self.model.get_env().get_attr("scenario", 0)[0]
            except AttributeError:
                raise InputError("Say which fleet this is for: save(path, scenario).") from None
        save_lifted(self, path, scenario, type(self.model).__name__)

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        self._refuse_a_tasks_model()
        replaced = any(
            getattr(getattr(self, name), "__func__", None) is not getattr(ModelPolicy, name)
            for name in ("act", "predict")
        )
        if replaced or self.frames > 1 or len(self.model.observation_space.shape) != 1:
            return None
        try:
            layers, scaling = actor_layers(self.model), scaling_of(self.normalize)
        except NotAChainError:
            return None
        lifted = lift(layers, scaling, self.action, self, fleet)
        self.reset()
        return lifted


def is_stock(given: Any) -> bool:
    return type(given).__module__.startswith(("stable_baselines3.", "sb3_contrib."))


def actor_layers(model: Any) -> list[Layer]:
    """From observations to the deterministic action, for PPO, A2C, SAC, TD3 and their like."""
    policy = getattr(model, "policy", model)
    stock_predict = str(getattr(model.predict, "__module__", "")).startswith("stable_baselines3.")
    if not (is_stock(policy) and stock_predict) or hasattr(policy, "lstm_actor"):
        raise NotAChainError
    nn, actor = sys.modules["torch"].nn, getattr(policy, "actor", None)
    if actor is not None:
        parts = [actor.features_extractor, getattr(actor, "latent_pi", nn.Identity()), actor.mu]
        # SAC's actor squashes its mean afterwards, and TD3's within `mu`.
        parts += [nn.Tanh()] * hasattr(actor, "latent_pi")
    elif hasattr(policy, "action_net"):
        parts = [policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net]
        parts.append(nn.Tanh() if policy.squash_output else nn.Hardtanh())
    else:
        raise NotAChainError
    return layers_of(nn.Sequential(*parts))


def scaling_of(normalize: Any) -> Floats | None:
    if normalize is not None and not is_stock(normalize):
        raise NotAChainError
    if normalize is None or not normalize.norm_obs:
        return None
    mean, variance = normalize.obs_rms.mean, normalize.obs_rms.var
    factor = 1 / np.sqrt(variance + normalize.epsilon)
    return np.array([mean, factor, np.full_like(mean, normalize.clip_obs)])
