"""The settings of each training method. `effort` scales those marked as scaled."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from ..fileio.errors import InputError, check_count, check_positive

_MOST = 1_000_000


@dataclass(frozen=True)
class Settings:
    """What all settings share: whole numbers are 1 to 1,000,000, and the rest positive."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                check_count(field.name, value, most=_MOST)
            else:
                check_positive(field.name, value)


@dataclass(frozen=True)
class TuningSettings(Settings):
    """For lambdas, and for the parameters of a compiled function.

    Attributes:
        rounds: each restarts the search on fresh weather, with half the step.
        scan_points: candidates spread over the whole range, to choose where the search begins.
        generations: of 16 candidates in each round. Each parameter past the second adds two.
        stressed_years: how many score a candidate in the first round, doubling after. Scaled.
        screened_years: how many years the stressed ones are drawn from. Scaled.
    """

    rounds: int = 3
    scan_points: int = 128
    generations: int = 10
    stressed_years: int = 200
    screened_years: int = 8000


@dataclass(frozen=True)
class EvolutionSettings(Settings):
    """For `evolve`. A move of 0.01 shifts a store's reserve by 1% of its capacity.

    Attributes:
        rounds: how often the policy is validated and a checkpoint saved.
        generations: steps of the search in all. Scaled.
        stressed_years: in each generation; each is run with 16 perturbed networks.
        screened_years: for each generation, how many years the stressed ones are drawn from.
        perturbation: the size of the trial moves.
        step: the size of the first moves that are kept. It falls to a tenth of this.
    """

    rounds: int = 10
    generations: int = 360
    stressed_years: int = 48
    screened_years: int = 400
    perturbation: float = 0.004
    step: float = 0.01


@dataclass(frozen=True)
class ValueSettings(Settings):
    """For `value` and `learn_values`.

    Attributes:
        rounds: how often the policy is validated and a checkpoint saved.
        units: in each store's hidden layer.
        sweeps: each runs a set of episodes, and then fits the network to them. Scaled.
        episodes: in a sweep. A large fleet runs fewer.
        episode_hours: how far values are carried back in one sweep.
        updates: gradient steps in a sweep.
        batch_size: samples in an update.
        learning_rate: at first; it falls almost to zero.
    """

    rounds: int = 10
    units: int = 32
    sweeps: int = 200
    episodes: int = 1024
    episode_hours: float = 400
    updates: int = 48
    batch_size: int = 1024
    learning_rate: float = 0.005


@dataclass(frozen=True)
class MarginalSettings(Settings):
    """For `marginal`. The network, the runs and the exact step are sized from the fleet.

    Attributes:
        rounds: how often the policy is validated, a checkpoint saved and fresh weather drawn.
        sweeps: each samples 256 short runs, and then fits the network to them. Scaled. Given no
            settings, weekly and monthly steps take fewer, since their runs cover many years.
        learning_rate: at first; it falls to a tenth of this.
    """

    rounds: int = 10
    sweeps: int = 1000
    learning_rate: float = 0.002


@dataclass(frozen=True)
class PPOSettings(Settings):
    """For `ppo`, in which the agent corrects the tuned exponential policy.

    Attributes:
        rounds: of the agent's learning, after one that fits the values that shape its reward.
        episodes: in each of 256 environments. Scaled.
        reach: the largest correction to log v.
        exploration: the spread of the noise, in log v.
        discount: for each decision. It is low, since shaping has brought the future forward.
        learning_rate: at first; it falls almost to zero.
    """

    rounds: int = 10
    episodes: int = 150
    reach: float = 2.0
    exploration: float = 0.1
    discount: float = 0.8
    learning_rate: float = 1e-3


@dataclass(frozen=True)
class SACSettings(Settings):
    """For `sac`. Each means what it does in `PPOSettings`."""

    rounds: int = 10
    episodes: int = 60
    reach: float = 1.0
    exploration: float = 0.2
    discount: float = 0.3
    learning_rate: float = 1e-3


@dataclass(frozen=True)
class GeneralSettings(Settings):
    """For `train_general`.

    Attributes:
        rounds: each moves the network once, and saves a checkpoint. Scaled.
        regions: new generated regions in a round. Each is one task for a worker.
        systems: random fleets and mixes of generation in each region.
        step: the size of the first moves. It falls to 0.15 of this.
    """

    rounds: int = 500
    regions: int = 4
    systems: int = 8
    step: float = 0.15


def checked_settings(
    given: Settings | Iterable[Settings] | None, used: Iterable[type[Settings]]
) -> tuple[Settings, ...]:
    """Those that differ from the defaults. Settings that would have no effect are refused."""
    if given is None:
        return ()
    each: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    unclaimed, names = set(used), " and ".join(kind.__name__ for kind in used)
    for settings in each:
        if type(settings) not in unclaimed:
            raise InputError(f"This training takes one each of {names}; got {settings!r}.")
        unclaimed.remove(type(settings))
    return tuple(settings for settings in each if settings != type(settings)())
