import numpy as np
import pytest
from cases import small_system
from gymnasium.spaces import Box
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import StorageDispatchVectorEnv
from tideover.evaluation import rollout
from tideover.policies import Exponential
from tideover.traces import InputError
from tideover.training import (
    CorrectedValues,
    PotentialShaping,
    StressedStarts,
    TwinBaseline,
    lead_over_twin,
)

SYSTEM = small_system()
LEAN = SYSTEM.with_trace(SYSTEM.trace.to_series()[:600] - 4)


def envs(count=8, scenario=SYSTEM, **settings):
    return StorageDispatchVectorEnv(count, scenario, autoreset_mode="Disabled", **settings)


def stack():
    return CorrectedValues(StressedStarts(envs(episode_hours=240), most=0.05), hold_hours=12)


def test_stressed_starts_are_seeded_and_spread():
    env = StressedStarts(envs(500), most=[0.2, 1])
    levels = env.reset(seed=1)[0][:, :2]
    assert_array_equal(levels, env.reset(seed=1)[0][:, :2])
    assert levels.mean(axis=0) == pytest.approx([0.1, 0.5], rel=0.1)
    assert (env.reset(options={"initial_fraction": 1})[0][:, :2] == 1).all()


@pytest.mark.parametrize("gain", [0, 1])
def test_held_corrections_score_as_their_policy_does(gain):
    class Agent:
        observation_space = Box(-10, 10, (9,))

        def predict(self, observation, state, deterministic):
            return gain * observation[..., 2:4], None

    env = CorrectedValues(envs(1, LEAN), hold_hours=42)
    seen, total, truncated = env.reset()[0], 0, [False]
    while not truncated[0]:
        seen, reward, _, truncated, info = env.step(Agent().predict(seen, None, True)[0])
        total += info["unserved_gwh"][0]
        assert reward[0] == -info["unserved_gwh"][0]
    assert total == pytest.approx(rollout(LEAN, env.policy(Agent())).unserved_gwh)
    assert (total == pytest.approx(rollout(LEAN, "exponential").unserved_gwh)) == (gain == 0)


def test_acting_as_the_twin_does_earns_nothing():
    env = PotentialShaping(TwinBaseline(stack(), stack()), lead_over_twin(Exponential()))
    env.reset(seed=0)
    steps = [env.step(np.zeros((8, 2))) for _ in range(20)]
    assert not np.any([step[1] for step in steps])
    assert np.any([step[4]["unserved_gwh"] for step in steps])


def test_shaping_changes_a_return_only_by_the_potential_at_its_ends():
    def potential(env):
        return np.sqrt(env.unwrapped.levels).sum(axis=1)

    env = PotentialShaping(stack(), potential, weight=lambda env: np.full(8, 2.0))
    env.reset(seed=0)
    first = potential(env)
    steps = [env.step(action) for action in np.random.default_rng(0).uniform(-1, 1, (20, 8, 2))]
    unserved = sum(step[4]["unserved_gwh"] for step in steps)
    assert_allclose(sum(step[1] for step in steps), 2 * (potential(env) - first - unserved))


def test_a_wrapper_that_pops_the_mask_parts_no_twins_and_moves_no_weights():
    def weight(env):
        return 1.0 + env.unwrapped.state.step

    twins = TwinBaseline(RecordEpisodeStatistics(stack()), RecordEpisodeStatistics(stack()))
    env = PotentialShaping(twins, lambda env: env.unwrapped.state.step * 1.0, weight)
    env.reset(seed=[1, *[None] * 7])
    weights, mask = weight(env), np.arange(8) == 3
    env.step(np.zeros((8, 2)))
    options = {"reset_mask": mask}
    env.reset(options=options)
    assert list(options) == ["reset_mask"]
    assert_array_equal(env.unwrapped.state.features(), twins.twin.unwrapped.state.features())
    assert_array_equal(env.step(np.zeros((8, 2)))[1], 2 * np.where(mask, weight(env) - 2, weights))


def test_setting_np_random_seeds_the_whole_stack():
    env, starts = TwinBaseline(stack(), stack()), []
    for seed in (1, 1, 2):
        env.np_random = np.random.default_rng(seed)
        starts.append(env.reset()[0])
    assert_array_equal(starts[0], starts[1])
    assert (starts[0][:, :3] != starts[2][:, :3]).all()


def test_a_twin_on_other_weather_is_refused():
    with pytest.raises(InputError, match="other weather"):
        TwinBaseline(envs(episode_hours=60), envs(episode_hours=6000)).reset(seed=0)


def test_the_wrong_kind_of_env_is_explained():
    with pytest.raises(InputError, match='autoreset_mode="Disabled"'):
        StressedStarts(StorageDispatchVectorEnv(2, SYSTEM))
    with pytest.raises(InputError, match='action="values"'):
        CorrectedValues(envs(action="rates"))
