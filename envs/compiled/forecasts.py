"""The compiled form of what `envs/episodes/forecasts.py` does at every step."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import prefetch
from ..model.observations import SEASON_HOURS, Observations
from .observations import scaled_power


class Skill(NamedTuple):
    """What `Forecaster.values` reads."""

    mean_gw: Floats  # (days, times of day)
    spread_gw: Floats
    noise: Any  # (stages, the ring)
    trust: Any
    stages: Ints
    step_hours: float
    issue_steps: int  # the length of a stage


@inlined
def _places(ring_starts: Ints, ring: int, step: int) -> tuple[int, int, int, int]:
    """A step's lap, how far into that it is, and where it reads the ring forward and backward."""
    lap, into = step // ring, step % ring
    return lap, into, (ring_starts[lap, 0] + into) % ring, (ring_starts[lap, 1] - into) % ring


@inlined
def _ask_for_noise(skill: Skill, ring_starts: Ints, step: int) -> None:
    """Each stage reads two short runs, too far apart for the processor to foresee."""
    (stages, ring), every = skill.noise.shape, skill.issue_steps
    _, _, ahead, back = _places(ring_starts, ring, step)
    for stage in range(stages):
        for lead in (stage * every + 1, (stage + 1) * every):
            prefetch(skill.noise, stage * ring + ahead + lead)
            prefetch(skill.noise, stage * ring + back - lead)


@kernel
def issue(
    skill: Skill,
    ring_starts: Ints,
    steps: Ints,
    truth: Floats,
    clocks: Floats,
    envs: Ints,
    paths: Floats,
    sums: Floats,
) -> None:
    """Set these envs' paths to `Forecaster.values`, and their running sums.

    `steps` and `clocks` are those of each path's first step, and `steps` counts from the lap of
    the first row of `ring_starts`.
    """
    ring, slots = skill.noise.shape[1], skill.mean_gw.shape[1]
    for row in range(len(envs)):
        _ask_for_noise(skill, ring_starts, steps[min(row + 1, len(envs) - 1)])
        lap, into, ahead, back = _places(ring_starts, ring, steps[row])
        env, season, total = np.uint64(envs[row]), clocks[row] % SEASON_HOURS, 0.0
        # Whole days are dropped, so that the time of day is a small and positive number of slots.
        first_slot = clocks[row] * (slots / 24) % slots + 1e-6
        for lead in range(np.uint64(paths.shape[1])):  # unsigned, so not tested for wrapping
            if into == ring:
                lap, into = lap + 1, 0
                ahead, back = ring_starts[lap, 0], ring_starts[lap, 1]
            later = np.int64(lead) * skill.step_hours
            hours = season + later
            day = np.uint32((hours if hours < SEASON_HOURS else hours % SEASON_HOURS) / 24)
            slot = np.uint32(first_slot + later * (slots / 24)) % np.uint32(slots)
            stage, mean = np.uint64(skill.stages[lead]), skill.mean_gw[day, slot]
            noise = skill.noise[stage, np.uint64(ahead)] + skill.noise[stage, np.uint64(back)]
            seen = truth[row, lead] - mean + skill.spread_gw[day, slot] * noise
            paths[env, lead] = mean + skill.trust[stage] * (seen if seen == seen else 0.0)
            sums[env, lead] = total = total + paths[env, lead]
            into += 1
            ahead, back = ahead + 1 if ahead < ring - 1 else 0, back - 1 if back else ring - 1


@kernel
def show_means(
    steps: Ints,
    issued: Ints,
    issue_steps: int,
    edges: Ints,
    sums: Floats,
    per_power: Floats,
    seen: Observations,
) -> bool:
    """Fill the last columns of `seen`, unless some env's issue is out of date."""
    first = seen.shape[1] - (len(edges) - 1)
    for env in range(len(seen)):
        age = steps[env] - issued[env]
        if issued[env] < 0 or age >= issue_steps:
            return False
        scale = per_power[env if len(per_power) > 1 else 0]
        for span in range(len(edges) - 1):
            total = sums[env, age + edges[span + 1]] - sums[env, age + edges[span]]
            seen[env, first + span] = scaled_power(total / (edges[span + 1] - edges[span]), scale)
    return True
