"""`train_general`: rounds of gradients from new random systems, with a checkpoint after each.

A system's gradient says which way to move its stores' curves. Gradients are dear and the network is
small, so each round takes one natural-gradient step: a ridge regression of the wanted moves on each
layer's inputs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import __version__
from ...compute.arrays import Floats
from ...compute.draws import check_seed
from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.model.physics import power_floor
from ...envs.model.random_fleets import draw_fleets, log_between
from ...envs.model.stores import Fleet
from ...evaluation.simulation.batch import WIDTH, Batch
from ...evaluation.simulation.rollouts import unserved_per_year
from ...fileio.atomic import PathLike
from ...fileio.checkpoints import CheckpointFile, CheckpointFormat
from ...fileio.errors import check_effort
from ...fileio.guard import check_outputs
from ...fileio.tensor_files import Arrays
from ...policies.interface import Policy
from ...policies.priorities.general.network import FIGURES, NUMBERS, Curves, SharedNetwork, describe
from ...policies.priorities.general.policy import General, general_from, network_for
from ...policies.priorities.learned import Learned, network_parameters
from ...traces.ensemble import Ensemble
from ...traces.generator.regions import FIRST_TRAINING_SEED, Region
from ...traces.memory import BLOCK_DAYS
from ...traces.summary import ClimateSummary, stacked
from ...traces.trace import HOURS_PER_YEAR, Trace
from ...traces.weather import Record
from ..settings import GeneralSettings, checked_settings
from ..weather import StressedYears
from .evolution import mirrored_directions

FORMAT = CheckpointFormat(
    "training run", "general checkpoint", 2, lambda first: first | {"identity": first["run"]}
)
_FIRST_REGIONS, _FIRST_SYSTEMS = 24, 8
_LAST_SHARE_OF_STEP = 0.15
# The later rounds add planned fleets, and heed most the systems in which the policy matters most.
_EARLY_SHARE = 0.606


def train_general(
    *,
    seed: int = 0,
    effort: float = 1.0,
    checkpoint: PathLike | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    settings: GeneralSettings | None = None,
    callback: Callable[[int], object] | None = None,
) -> General:
    """Train a policy for any fleet, on generated weather alone, by default as the shipped one was.

    The result depends on the seed and on the processor's rounding, and not on the number of workers
    or on interruptions.

    Args:
        effort: scales the number of rounds, and so the time.
        checkpoint: a file that is written after each round, and resumed from if it exists.
        jobs, cluster: local cores (all by default), or a Dask scheduler's address.
        callback: called with the number of rounds done, after each.
    """
    seed, workers = check_seed(seed), Workers(jobs, cluster)
    check_effort(effort)
    changed = checked_settings(settings, [GeneralSettings])
    settings = settings or GeneralSettings()
    check_outputs(*filter(None, [checkpoint]))
    rounds = max(1, round(settings.rounds * effort))
    facts = {"method": "general", "seed": seed, "effort": effort, "settings": vars(settings)}
    file = CheckpointFile(Path(checkpoint) if checkpoint else None, FORMAT, facts)
    saved = file.resume()
    fit, done = (_from_arrays(saved.arrays), saved.header["rounds"]) if saved else (_first(seed), 0)
    with progress_bar("Training", rounds, progress) as advance, workers.kept() as run:
        advance(done)
        for number in range(done, rounds):
            late = number >= round(_EARLY_SHARE * rounds)
            tasks = [
                partial(gradients_from, fit.network, (seed, number, region), settings.systems, late)
                for region in range(settings.regions)
            ]
            step = settings.step * (1 - (1 - _LAST_SHARE_OF_STEP) * number / rounds)
            gradients = [each for part in run(tasks) for each in part]
            fit = after_round(fit, gradients, number, step, late)
            file.save({"rounds": number + 1}, _arrays(fit))
            advance(1)
            if callback:
                callback(number + 1)
    words = f"tideover train --method general --seed {seed}"
    if effort != 1:
        words += f" --effort {effort:g}"
    provenance = facts | {
        "command": None if changed else f"{words} --out general.safetensors",
        "systems": rounds * settings.regions * settings.systems,
        "tideover_version": __version__,
    }
    return general_from(replace(fit.steady, provenance=provenance))


def _first(seed: int) -> Fit:
    rng, figures = np.random.default_rng(seed), []
    for _ in range(_FIRST_REGIONS):
        region = Region(int(rng.integers(FIRST_TRAINING_SEED, 2**62)), REGION_YEARS // 4)
        systems = [rough_system(region, rng) for _ in range(_FIRST_SYSTEMS)]
        figures += [describe(system.fleet, system.climate) for system in systems]
    return first_fit(np.vstack(figures), rng)


def _arrays(fit: Fit) -> Arrays:
    steady = {"steady_hidden": fit.steady.hidden, "steady_output": fit.steady.output}
    return fit.network.arrays() | steady | {"products": fit.products, "squares": fit.squares}


def _from_arrays(arrays: Arrays) -> Fit:
    products, squares = arrays.pop("products"), arrays.pop("squares")
    steady = {name: arrays.pop(f"steady_{name}") for name in ("hidden", "output")}
    network = SharedNetwork(**arrays, provenance={})
    steady_network = SharedNetwork(**arrays | steady, provenance={})
    return Fit(network, steady_network, products, squares)


REGION_YEARS = 24
# One store has nothing to decide. Large fleets and short steps are dearer, and so are rarer.
_STORES = {2: 0.33, 3: 0.29, 4: 0.17, 5: 0.09, 6: 0.05, 7: 0.035, 8: 0.035}
_STEP_HOURS = {1: 0.36, 2: 0.26, 3: 0.22, 4: 0.05, 6: 0.05, 12: 0.02, 24: 0.04}
_SCALES = 2 ** np.linspace(-3.0, 1.5, WIDTH)
_SIZING_YEARS, _SCREENED_YEARS = 10, 12 * WIDTH
_STRESSED_YEARS = 16
# A planned system has few stores, and the windiest of a few mixes.
_PLANNED_SHARE, _MIXES_TRIED, _FEW_STORES = 0.4, 3, {2: 0.6, 3: 0.3, 4: 0.1}
_LEAST_MARGIN = 1.1  # of what the stores can give back, over the deficit
_PERTURBATION = 0.12
_LEAST_SHARE = 3e-5  # of the deficit; less than this unserved is as good as none


class DrawnSystem(NamedTuple):
    fleet: Fleet
    trace: Trace
    climate: ClimateSummary

    @property
    def deficit_gwh_per_year(self) -> float:
        return float(self.climate.deficit_above(0.0)) * HOURS_PER_YEAR


class Gradient(NamedTuple):
    """A row for each store."""

    figures: Floats
    slopes: Floats  # of the log of the unserved energy, along each number of the curve


def _chosen(chances: dict[int, float], rng: np.random.Generator) -> int:
    return int(rng.choice(list(chances), p=list(chances.values())))


def _first_years(trace: Trace, years: int) -> Record:
    steps = round(years * HOURS_PER_YEAR / trace.step_hours)
    return Record(trace.sliced(stop=steps))


def _with_capacity(fleet: Fleet, factors: Floats) -> Fleet:
    pairs = zip(fleet, np.broadcast_to(factors, len(fleet)), strict=True)
    stores = [
        replace(s, capacity_gwh=s.capacity_gwh * f, leakage_per_hour=s.leakage_per_hour / max(f, 1))
        for s, f in pairs
    ]
    return Fleet(stores, fleet.capacity_basis)


def rough_system(
    region: Region, rng: np.random.Generator, step_hours: int | None = None
) -> DrawnSystem:
    """With the climate known from only a few years, as it often is."""
    stores, drawn_hours = _chosen(_STORES, rng), _chosen(_STEP_HOURS, rng)
    if stores > 4 and drawn_hours < 3 and rng.random() < 0.6:
        drawn_hours = 3
    trace = region.residual(int(rng.integers(2**62)), step_hours or drawn_hours)
    climate = ClimateSummary.of(_first_years(trace, int(rng.choice([3, 8, 15, 20]))))
    drawn = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62)))
    return DrawnSystem(drawn.fleet(0), trace, climate)


def _planned_fleet(climate: ClimateSummary, stores: int, rng: np.random.Generator) -> Fleet:
    """A fleet of the shape that sizing for least cost gives, which random draws seldom have.

    Electrolysers are dear, so the longest store takes in little. A store of some days catches the
    peaks of the surplus, and passes them on. A policy's small errors cost the most in such fleets.
    """
    drawn = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62)))
    capacity, output, intake, efficiency, leakage = (figure[0] for figure in drawn)
    second = rng.uniform(0.12, 0.55)
    output[:2] = np.array([1 - second, second]) * output[:2].sum()
    capacity[1] = min(output[1] * log_between(12, 150, rng.random()), capacity[0] / 4)
    intake[0] = output[0] * log_between(0.3, 0.9, rng.random())
    intake[1] = output[1] * log_between(0.8, 1.6, rng.random())
    efficiency[0] = min(efficiency[0], rng.uniform(0.35, 0.5))
    efficiency[1], leakage[:2] = rng.uniform(0.55, 0.85), 0.0
    overall = np.average(efficiency[:2], weights=output[:2])
    for _ in range(8):
        returned = climate.returned_gw(overall, intake[0] + 0.75 * intake[1])
        intake[0] *= 1.2 if returned < _LEAST_MARGIN * climate.deficit_above(0.0) else 1.0
    return drawn.fleet(0)


def _planned_system(region: Region, rng: np.random.Generator) -> DrawnSystem:
    hours = int(rng.choice([1, 1, 2, 3]))
    tried = [rough_system(region, rng, hours) for _ in range(_MIXES_TRIED)]
    system = max(tried, key=lambda each: each.climate.spreads_gw[1] / each.climate.deficit_gw)
    return system._replace(fleet=_planned_fleet(system.climate, _chosen(_FEW_STORES, rng), rng))


def sized(system: DrawnSystem, policy: Policy, rng: np.random.Generator) -> DrawnSystem:
    """With capacities scaled to a random reliability under the policy. Most are sensible."""
    fleet, record = system.fleet, _first_years(system.trace, _SIZING_YEARS)
    poor = rng.random() < 0.12
    share = 10 ** (rng.uniform(-2, -0.6) if poor else rng.uniform(-4, -2))
    # Short stores follow the longest part of the way, so that either may be the one that limits.
    scales = _SCALES[:, None] ** np.where(np.arange(len(fleet)), rng.uniform(0.3, 1), 1.0)
    unserved = unserved_per_year([_with_capacity(fleet, row) for row in scales], policy, record)
    floor = power_floor(fleet.output_gw, record.pool).mean() * HOURS_PER_YEAR
    excess = np.minimum.accumulate(np.maximum(unserved - floor, 0)) / system.deficit_gwh_per_year
    place = np.interp(-np.sqrt(share), -np.sqrt(excess), np.arange(WIDTH))
    if excess[-1] > share:  # no capacity is enough, so more would only make a lopsided fleet
        place = np.interp(-2 * excess[-1], -excess, np.arange(WIDTH))
    factors = scales[0] * (scales[1] / scales[0]) ** place * rng.uniform(1.0, 1.1)
    return system._replace(fleet=_with_capacity(fleet, factors))


def _gradient(system: DrawnSystem, network: SharedNetwork, rng: np.random.Generator) -> Gradient:
    """By mirrored perturbations on stressed years, as `evolve` finds it for one fleet."""
    fleet, trace, climate = system
    curves, figures = Curves(fleet, climate), describe(fleet, climate)
    numbers = network.numbers(figures)
    policy, seed = Learned(**curves.weights(numbers)), int(rng.integers(2**62))
    shape = {"streams": WIDTH, "warm_up_years": 1, "block_days": BLOCK_DAYS}
    weather = Ensemble(trace, _SCREENED_YEARS, split=None, seed=seed, **shape)
    windows = StressedYears(fleet, policy, weather).draw(_STRESSED_YEARS, rng)
    directions = mirrored_directions(len(windows), numbers.size, rng)
    moves = _PERTURBATION * np.concatenate([directions, -directions], axis=1)
    tried = network_parameters(curves.weights(numbers + moves.reshape(-1, WIDTH, *numbers.shape)))
    lanes, unserved = Batch([fleet], [policy], WIDTH, trace.step_hours), []
    for window, population in zip(windows, tried, strict=True):
        lanes.set_parameters(population)
        unserved.append(window.unserved_per_year(lanes))
    forward, backward = np.split(np.array(unserved), 2, axis=1)
    slopes = (forward - backward) / (2 * _PERTURBATION)
    gradient = (slopes[..., None] * directions).mean(axis=(0, 1)).reshape(numbers.shape)
    level = np.mean(unserved) + _LEAST_SHARE * system.deficit_gwh_per_year
    return Gradient(figures, gradient / level)


def gradients_from(
    network: SharedNetwork, key: tuple[int, ...], systems: int, late: bool
) -> list[Gradient]:
    """From systems in one new region. They depend on the arguments alone."""
    rng = np.random.default_rng(key)
    region, gradients = Region(int(rng.integers(FIRST_TRAINING_SEED, 2**62)), REGION_YEARS), []
    for _ in range(systems):
        planned = late and rng.random() < _PLANNED_SHARE
        rough = (_planned_system if planned else rough_system)(region, rng)
        policy = network_for(rough.fleet, rough.climate, network)
        gradients.append(_gradient(sized(rough, policy, rng), network, rng))
    return gradients


_SHARED_UNITS = 64
_RIDGE, _HIDDEN_RIDGE = 0.15, 0.3
_HIDDEN_SHARE = 0.5
_LATEST_SHARE = 0.1  # the weight of the latest round in the running figures
# A system whose gradient is smaller than this has less say. Any larger one counts the same. Early
# on, nearly all count alike. Late in training, those in which the policy matters most count more.
_TELLING_GRADIENT, _LATE_TELLING_GRADIENT = 0.05, 0.25


class Fit(NamedTuple):
    """All that training carries from one round to the next."""

    network: SharedNetwork
    steady: SharedNetwork  # a mean of recent rounds' weights, which is the result
    products: Floats  # the running mean of the products of the output layer's inputs
    squares: Floats  # and of each number's squared gradient


def first_fit(figures: Floats, rng: np.random.Generator) -> Fit:
    """From the descriptions of a sample of stores. Every output starts at zero."""
    network = SharedNetwork(
        centre=figures.mean(axis=0),
        spread=np.maximum(figures.std(axis=0), 0.05),
        least=figures.min(axis=0),
        most=figures.max(axis=0),
        hidden=rng.normal(0, FIGURES**-0.5, (FIGURES + 1, _SHARED_UNITS)),
        output=np.zeros((_SHARED_UNITS + FIGURES + 1, NUMBERS)),
    )
    inputs = network.layers(figures)[1]
    return Fit(network, network, inputs.T @ inputs / len(inputs), np.zeros(NUMBERS))


def _regressed(products: Floats, ridge: float, moments: Floats) -> Floats:
    return np.linalg.solve(products + ridge * np.eye(len(products)), moments).astype(np.float64)


def after_round(fit: Fit, gradients: list[Gradient], number: int, step: float, late: bool) -> Fit:
    network, figures = fit.network, np.vstack([each.figures for each in gradients])
    telling = _LATE_TELLING_GRADIENT if late else _TELLING_GRADIENT
    sizes = [np.sqrt(np.mean(each.slopes**2) + telling**2) for each in gradients]
    gradient = np.vstack([each.slopes / size for each, size in zip(gradients, sizes, strict=True)])
    squares = fit.squares + max(_LATEST_SHARE, 1 / (number + 1)) * (
        np.mean(gradient**2, 0) - fit.squares
    )
    moves = -step * gradient / np.sqrt(squares + 1e-12) / len(gradient)

    inputs, outer = network.layers(figures)
    products = fit.products + _LATEST_SHARE * (outer.T @ outer / len(outer) - fit.products)
    onward, bends = network.output[:_SHARED_UNITS], 1 - outer[:, :_SHARED_UNITS] ** 2
    reach = (onward @ onward.T) * (bends.T @ bends) / len(bends)
    of_inputs = products[_SHARED_UNITS:, _SHARED_UNITS:]
    turned = _regressed(of_inputs, _RIDGE, inputs.T @ (moves @ onward.T * bends))
    network = replace(
        network,
        least=np.minimum(network.least, figures.min(axis=0)),
        most=np.maximum(network.most, figures.max(axis=0)),
        hidden=network.hidden + _HIDDEN_SHARE * _regressed(reach, _HIDDEN_RIDGE, turned.T).T,
        output=network.output + _regressed(products, _RIDGE, outer.T @ moves),
    )
    recent, steady = 8 / (number + 8), fit.steady
    steady = replace(
        network,
        hidden=steady.hidden + recent * (network.hidden - steady.hidden),
        output=steady.output + recent * (network.output - steady.output),
    )
    return Fit(network, steady, products, squares)
