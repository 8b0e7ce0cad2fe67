"""What the general network is told of each store, of its fleet and of the climate.

No figure has a unit other than hours, so scale plays no part. Other stores enter only through sums
over those that are longer, shorter or alike. So order plays no part either, and a store that is
split in proportion leaves every figure as it was.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compute.arrays import Floats
from ....envs.model.stores import Fleet
from ....traces.summary import ClimateSummary

# What a warning calls each figure that is checked against the range met in training.
CHECKED = {
    "the duration{}": 0,
    "the input{} against the output": 1,
    "the efficiency{}": 2,
    "the leakage{}": 3,
    "the fleet's output against the deficits": 21,
    "the fleet's energy against the droughts": 22,
    "what the fleet can give back against the deficits": 23,
    "the surplus against the deficits": 27,
    "the length of a step": 28,
    "the mean deficit against a typical one": 29,
    "the deepest deficit against a typical one": 30,
    "the weather's change from day to day": 31,
    "the weather's change from week to week": 32,
    "the weather's daily swing": 34,
    "the weather's yearly swing": 35,
}
OWN_FIGURES, FIGURES = 21, 39


class Neighbours(NamedTuple):
    """For each store, how far each other store counts as longer, as shorter or as alike."""

    longer: Floats
    shorter: Floats
    alike: Floats


def neighbours(fleet: Fleet) -> Neighbours:
    durations = np.log(fleet.deliverable_gwh / fleet.output_gw)
    gaps = durations - durations[:, None]
    apart = np.tanh(gaps**2)
    return Neighbours(apart * (gaps > 0), apart * (gaps < 0), 1 - apart)


def shares(among: Floats, sizes: Floats) -> Floats:
    """Weights for a mean over some neighbours. They fade to nothing where there are none."""
    weights = among * sizes
    faded: Floats = weights / (weights.sum(axis=1, keepdims=True) + 0.02 * sizes.sum())
    return faded


def describe(fleet: Fleet, climate: ClimateSummary) -> Floats:
    """A row of figures for each store."""
    shared = [*_of_fleet(fleet, climate), *_of_climate(climate)]
    return np.column_stack([*_of_stores(fleet, climate), np.tile(shared, (len(fleet), 1))])


def _of_stores(fleet: Fleet, climate: ClimateSummary) -> list[Any]:
    energy, output, intake = fleet.deliverable_gwh, fleet.output_gw, fleet.input_gw
    longer, shorter, alike = neighbours(fleet)
    unit, peak = climate.deficit_gw, climate.peak_deficit_gw
    deficit, surplus = climate.deficit_above(0.0), climate.surplus_above(0.0)
    duration, efficiency = np.log(energy / output), np.log(fleet.efficiency)
    better = np.maximum(np.tanh(10 * (efficiency - efficiency[:, None])), 0.0)
    leakage = np.array([store.leakage_per_hour for store in fleet])

    def gap(weights: Floats, figure: Floats) -> Any:
        return weights @ figure - weights.sum(axis=1) * figure

    return [
        duration,
        np.log(intake / output + 0.05),
        efficiency,
        np.log1p(300 * leakage * energy / output),
        longer @ output / peak,
        shorter @ output / peak,
        np.log(alike @ output / peak + 0.01),
        better @ output / peak,
        np.log(climate.deficit_above(longer @ output) / deficit + 1e-4),
        np.log(climate.deficit_above((1 - alike) @ output) / deficit + 1e-4),
        np.log(alike @ energy / unit + 0.03),
        np.log(shorter @ energy / unit + 0.3),
        longer @ energy / energy.sum(),
        shares(longer, output).sum(axis=1),
        gap(shares(longer, energy), efficiency),
        gap(shares(shorter, output), efficiency),
        gap(shares(longer, output), duration),
        gap(shares(shorter, output), duration),
        climate.surplus_above(longer @ intake) / surplus,
        climate.surplus_above((1 - shorter) @ intake) / surplus,
        climate.surplus_above(better @ intake) / surplus,
    ]


def _of_fleet(fleet: Fleet, climate: ClimateSummary) -> list[Any]:
    energy, output = fleet.deliverable_gwh, fleet.output_gw.sum()
    deficit, hours = climate.deficit_above(0.0), energy / fleet.output_gw
    # Short stores fill early in a surplus, and then take no more of it.
    lasting = (hours / (hours + 24)) / (hours / (hours + 24)).max()
    carried = fleet.output_gw * lasting
    efficiency, intake = carried @ fleet.efficiency / carried.sum(), fleet.input_gw @ lasting
    return [
        np.log(output / climate.peak_deficit_gw),
        np.log(energy.sum() / climate.drought_gwh(efficiency, intake)),
        np.log(climate.returned_gw(efficiency, intake) / deficit + 1e-3),
        np.log(climate.deficit_above(output) / deficit + 1e-5),
        np.log(energy.sum() / climate.deficit_gw),
        np.log(energy @ fleet.efficiency / energy.sum()),
    ]


def _of_climate(climate: ClimateSummary) -> list[Any]:
    unit, deficit = climate.deficit_gw, climate.deficit_above(0.0)
    season, lean = climate.season_gw / unit, climate.lean_season
    return [
        np.log(climate.surplus_above(0.0) / deficit),
        # Below an hour, the step changes little.
        np.log(max(climate.step_hours, 1.0)),
        np.log(deficit / unit),
        np.log(climate.peak_deficit_gw / unit),
        *np.log(climate.spreads_gw / unit + 0.01),
        np.log(np.linalg.norm(climate.day_gw) / unit + 0.2),
        np.log(np.linalg.norm(season) + 0.1),
        np.linalg.norm(lean),
        np.tanh(season @ lean),
        np.tanh(season[0] * lean[1] - season[1] * lean[0]),
    ]
