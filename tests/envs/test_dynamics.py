import numpy as np
import pytest
from cases import random_fleet, random_levels
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import (
    EnvParams,
    EnvState,
    Fleet,
    Scenario,
    StorageDispatchEnv,
    StorageDispatchVectorEnv,
    Store,
    dispatch,
    observe,
    transition,
)
from tideover.envs.model.physics import power_floor
from tideover.traces import InputError, Trace


@pytest.mark.parametrize("action", ["values", "rates"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_fleet_in_each_env_steps_as_each_compiled_env_does(action, count):
    rng = np.random.default_rng(count)
    fleets = [random_fleet(rng, count, leaky=True) for _ in range(3)]
    levels = np.array([random_levels(rng, fleet) for fleet in fleets])
    residuals, actions = rng.normal(0, 8, (21, 3)), rng.uniform(-1, 1, (20, 3, count))
    params, state = EnvParams.of(fleets, 2.0, action, 0.5), EnvState(levels, residuals[0])
    kept, outcomes = (levels.copy(), actions.copy()), []
    for now, following in zip(actions, residuals[1:], strict=True):
        state, outcome = transition(params, state, now, following)
        outcomes.append(outcome)
    np.testing.assert_equal((levels, actions), kept)

    for i, fleet in enumerate(fleets):
        scenario = Scenario(fleet, Trace(residuals[:, i], step_hours=2.0))
        env = StorageDispatchEnv(scenario, action=action, reward_scale=0.5)
        env.reset(options={"levels_gwh": levels[i]})
        for now, outcome in zip(actions, outcomes, strict=True):
            _, reward, _, _, info = env.step(now[i])
            for name, value in {"reward": reward, **info}.items():
                assert_allclose(getattr(outcome, name)[i], value, atol=1e-9)
        for name in EnvState._fields:
            assert_allclose(getattr(state, name)[i], getattr(env.state, name), atol=1e-9)


def test_each_fleet_has_its_own_power_floor():
    assert_array_equal(power_floor(np.array([[1.0, 2], [4, 4]]), np.array([-5.0, -5])), [2, 0])


def test_fleets_of_unlike_length_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="same number of stores"):
        EnvParams.of([random_fleet(rng, 2), random_fleet(rng, 3)])


@pytest.mark.parametrize("library", ["numpy", "torch", "jax.numpy"])
def test_a_value_of_nan_gives_nan_and_not_a_step_in_which_every_store_goes_first(library):
    xp = pytest.importorskip(library)
    limits = Fleet([Store(name, 10, 4, 4, 1) for name in "ab"]).limits()
    values = xp.asarray([[0.0, np.nan], [-np.inf, 0.0]])
    rates = np.asarray(dispatch(limits, xp.asarray([0.0, 0.0]), 0.5, values).rates)
    assert_array_equal(rates, [[np.nan, np.nan], [0, 0.5]])


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_the_observation_is_the_envs_in_any_library_and_has_a_gradient(library):
    xp, env = pytest.importorskip(library), StorageDispatchVectorEnv(3, episode_hours=9)
    env.reset(seed=0, options={"initial_fraction": 0.5})
    seen, state = env.step(np.zeros((3, 2)))[0], env.state

    def observed(levels):
        return observe(state.fleet, levels, state.residual_gw, state.means_gw, state.calendar)

    levels = xp.asarray(state.levels)
    assert_allclose(observed(levels), seen, atol=1e-6)
    grad = xp.func.grad if library == "torch" else pytest.importorskip("jax").grad
    slopes = grad(lambda levels: observed(levels).sum())(levels)
    assert_allclose(slopes, np.tile(1 / state.fleet.deliverable_gwh, (3, 1)), rtol=1e-6)
