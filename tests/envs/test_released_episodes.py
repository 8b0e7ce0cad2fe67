"""Every `-v0` env gives, for a seed, the episodes that it gave when it was released.

Running this file as a script adds to the sample the cases that it lacks, and changes no other.
"""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tideover.compute.draws import uniform
from tideover.envs import Fleet, Generator, RandomFleets, Scenario, Store, functional, make_task
from tideover.traces import Trace

SAMPLE = Path(__file__).parents[1] / "samples/episodes-v0.json"
ENVS = 9  # one more than a block of lanes
TASKS = ["Days", "Weeks", "Seasons", "Decades", "Forecast", "Fleets", "Backup", "Horizon"]


@cache
def system():
    """Six years of 6-hour steps, with outages, a series of availability and one of inflow."""
    steps = np.arange(6 * 1461)
    wave, noise = np.sin(steps / 9), uniform(1, np.arange(3)[:, None], steps)
    trace = Trace(3 * wave + 6 * noise[0] - 3.5, "2001-07-01", 6)
    trace = trace.with_series({"cable": noise[1], "river": 1.5 * noise[2]})
    stores = [Store("lake", 60, 2, 0, 1, inflow="river"), Store("cell", 25, 3, 3, 0.8)]
    generators = [
        Generator("gas", 3, 900, units=3, forced_outage_rate=0.2, repair_hours=30),
        Generator("imports", 1, 300, availability="cable"),
    ]
    return Scenario(Fleet(stores, generators=generators, lost_load_per_mwh=1e4), trace, "system")


@cache
def stores():
    given = [Store("long", 300, 3, 3, 0.4, leakage_per_hour=1e-3), Store("cell", 25, 3, 3, 0.8)]
    return Scenario(given, Trace(system().trace.values + 1, "2001-07-01", 6), "stores")


@cache
def own_task():
    return make_task(system())


def listed_fleets():
    fleet = stores().fleet
    return [fleet, fleet.with_stores(replace(store, output_gw=2) for store in fleet)]


def cases():
    """Each id and its settings. A setting that is a function is called when the env is made."""
    for action in ("values", "rates"):
        for backend in ("numba", "numpy"):
            settings = {"action": action, "backend": backend, "episode_hours": 240}
            for scenario in (stores, system):
                yield "Dispatch", settings | {"scenario": scenario}
    short = {"episode_hours": 240}
    yield "Dispatch", short
    yield "Dispatch", short | {"scenario": stores, "observation": "bare", "ensemble": 3}
    yield "Dispatch", short | {"scenario": system, "forecast": "realistic", "split": "train"}
    yield "Dispatch", short | {"scenario": stores, "fleets": listed_fleets, "observation": "fleet"}
    yield "Dispatch", short | {"fleets": RandomFleets(2, climates=2), "observation": "fleet"}
    for action in ("discrete", "continuous"):
        for task in TASKS:
            yield task, {"action": action}
        yield "Task", {"action": action, "task": own_task}
    for task in ("Days", "Backup"):
        yield task, {"reward": "plain", "action_repeat": 3, "max_episode_steps": 25}
        yield task, {"max_episode_steps": 2000}
    yield "Many", {}
    yield "Regions", {}
    yield "Backup", {"action": "rates"}


def label(name, settings):
    return " ".join([name, *(f"{k}={getattr(v, '__name__', v)}" for k, v in settings.items())])


CASES = {label(*case): case for case in cases()}
# JAX has no backend, and neither repeats actions nor takes `fleets`.
IN_JAX = [
    key
    for key, (name, settings) in CASES.items()
    if not {"action_repeat", "fleets", "max_episode_steps"} & set(settings)
    and settings.get("backend") != "numpy"
]


def made(case):
    name, settings = CASES[case]
    return f"tideover:Storage{name}-v0", {k: v() if callable(v) else v for k, v in settings.items()}


def action_at(space, step, *batch):
    draws = uniform(2, step, np.arange(np.prod((*batch, *space.shape), dtype=int)))
    draws = draws.reshape((*batch, *space.shape))
    return 2 * draws - 1 if space.shape else (draws * space.n).astype(np.int64)


def digest(rows):
    """A mean of each column, with a weight for each row. The tolerance is for its rounding."""
    rows = np.concatenate(rows, dtype=np.float64)
    return (uniform(3, np.arange(len(rows))) @ rows / len(rows)).tolist()


def row_of(seen, reward, truncated, info):
    parts = seen, reward, truncated, info["unserved_gwh"], info["spilled_gwh"], info["rates_gw"]
    count = np.size(reward)
    return np.hstack([np.reshape(part, (count, -1)) for part in parts])


def in_a_batch(case):
    """Through ends of episodes and of the laid weather, a reset of some, and a redrawn future."""
    id, settings = made(case)
    envs, rows = gymnasium.make_vec(id, ENVS, **settings), []
    envs.reset(seed=5)
    for step in range(130 if "Dispatch" in id else 1100):
        if step == 30:
            envs.reset(options={"reset_mask": np.arange(ENVS) % 4 == 0})
        if step == 60 and "Dispatch" not in id:
            envs.redraw_future(7)
        seen, reward, _, ended, info = envs.step(action_at(envs.single_action_space, step, ENVS))
        rows.append(row_of(seen, reward, ended, info))
    return digest(rows)


def alone(case):
    id, settings = made(case)
    env, rows = gymnasium.make(id, **settings), []
    first = env.reset(seed=11)[0]
    for step in range(20):
        seen, reward, _, ended, info = env.step(action_at(env.action_space, step))
        rows.append(row_of(seen, reward, ended, info))
    return [*first.tolist(), *digest(rows)]


def in_jax(case):
    jax = pytest.importorskip("jax")
    id, settings = made(case)
    settings.pop("backend", None)
    if "Fleets" in id:
        settings["systems"] = 2
    env, params = functional.make(id, **settings)
    keys, step_env, rows = jax.random.split(jax.random.key(3), 21), jax.jit(env.step_env), []
    first, state = jax.jit(env.reset_env)(keys[-1], params)
    for step in range(20):
        action = action_at(env.action_space(params), step)
        seen, state, reward, _, info = step_env(keys[step], state, action, params)
        rows.append(row_of(seen, reward, False, info))
    return [*first.tolist(), *digest(rows)]


ALONE = [key for key, (_, settings) in CASES.items() if settings.get("fleets") is not listed_fleets]
FORMS = {"batch": (in_a_batch, CASES), "alone": (alone, ALONE), "jax": (in_jax, IN_JAX)}


@pytest.mark.parametrize(
    ("form", "case"),
    [
        pytest.param(form, case, marks=pytest.mark.slow)
        for form, (_, keys) in FORMS.items()
        for case in keys
    ],
)
def test_a_seed_gives_the_released_episodes(form, case):
    wanted = json.loads(SAMPLE.read_text())[f"{form}: {case}"]
    rounding = 1e-4 if form == "jax" else 1e-7  # JAX computes in single precision
    assert_allclose(FORMS[form][0](case), wanted, rtol=rounding, atol=rounding)


def test_every_registered_env_is_pinned():
    ids = {id for id, spec in gymnasium.registry.items() if "tideover" in str(spec.entry_point)}
    assert {f"Storage{name}-v0" for name, _ in CASES.values()} == ids


if __name__ == "__main__":
    pinned = json.loads(SAMPLE.read_text())
    for form, (run, keys) in FORMS.items():
        for case in (case for case in keys if f"{form}: {case}" not in pinned):
            pinned[f"{form}: {case}"] = [float(f"{number:.10g}") for number in run(case)]
    lines = [f'"{key}": {numbers}' for key, numbers in pinned.items()]
    SAMPLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
