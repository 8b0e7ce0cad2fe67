"""The network that all stores share: what it is told, what its outputs mean, and its file.

`describe` gives it figures of each store, of the fleet and of the climate. No figure has a unit
other than hours, so scale plays no part. Other stores enter only through sums over those that are
longer, shorter or alike. So order plays no part either, and a store that is split in proportion
leaves every figure as it was. `SharedNetwork` maps those figures to numbers, and `Curves` turns
the numbers into the value network that dispatches.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....compute.arrays import Floats
from ....envs.model.observations import CALENDAR, CONTEXT_SIZE, MEANS, RESIDUAL
from ....envs.model.stores import Fleet
from ....fileio.atomic import PathLike
from ....fileio.errors import InputError
from ....fileio.tensor_files import Arrays, read_tensors, write_tensors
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


_SIGNALS, _SEASONAL = 11, 4  # the seasonal ones come last
_CURVE_UNITS = 5
_SHAPE = 9
_EDGES = np.cumsum([_SHAPE, _SIGNALS, _SIGNALS])
NUMBERS = int(_EDGES[-1]) + _SEASONAL

# With every number at zero, a store keeps about a day of its own output in reserve, and above
# that the most efficient go first. The strides make a move of 1 in any number about as telling.
_RESERVE_HOURS, _LARGEST_RESERVE = 24.0, 1.25
_GENTLE_SLOPE, _DEPTH, _DEEP_DEPTH = 0.5, 0.8, 0.4
_OFFSET_STRIDE, _SLIDE_STRIDE, _SHIFT_STRIDE = 0.3, 0.4, 0.15
_USUAL_FILL, _FILL_SPREAD = 0.7, 0.3
_HEADROOM = 1.5  # keeps v below 1 when the signals raise it


class Curves:
    """From the numbers for each store to its curve of log v, for one fleet in one climate.

    A store's log v falls gently as it fills, steeply within its reserve, and more steeply still
    within a deep reserve. Signals slide those reserves along the level, and shift the whole curve.
    They are the other stores' levels, the weather and the calendar, measured against the climate.
    """

    def __init__(self, fleet: Fleet, climate: ClimateSummary) -> None:
        n, near = len(fleet), neighbours(fleet)
        self._own = np.eye(n, n + CONTEXT_SIZE + 1)
        self._log_efficiency = np.log(fleet.efficiency)
        self._reserve_odds = np.log(_RESERVE_HOURS * fleet.output_gw / fleet.deliverable_gwh)

        # Each signal is a row of weights on the observation, and then a constant.
        self._signals = signals = np.zeros((n, _SIGNALS, n + CONTEXT_SIZE + 1))
        fills = shares(near.longer, fleet.deliverable_gwh), shares(near.shorter, fleet.output_gw)
        for row, weights in enumerate(fills):
            signals[:, row, :n] = weights / _FILL_SPREAD
            signals[:, row, -1] = -weights.sum(axis=1) * _USUAL_FILL / _FILL_SPREAD
        unit, power = climate.deficit_gw, fleet.output_gw.sum()
        whole = climate.surplus_above(climate.mean_gw) * 2.5
        spreads = np.array([whole, *(1.2 * climate.spreads_gw[:2])]) + 0.2 * unit
        for row, column in enumerate((RESIDUAL, MEANS, MEANS + 1)):
            signals[:, 2 + row, n + column] = power / spreads[row]
            signals[:, 2 + row, -1] = -climate.mean_gw / spreads[row]
        day, year = slice(n + CALENDAR, n + CALENDAR + 2), slice(n + CALENDAR + 2, n + CALENDAR + 4)
        signals[:, 5:7, day] = _in_step_and_ahead(climate.day_gw / unit)
        signals[:, 7:9, year] = _in_step_and_ahead(1.5 * climate.season_gw / unit)
        signals[:, 9:11, year] = _in_step_and_ahead(climate.lean_season)

        # Units that act in a surplus, in one too great for the longer stores, and in lean months.
        self._fixed = fixed = np.zeros((n, _CURVE_UNITS - 2, n + CONTEXT_SIZE + 1))
        fixed[:, :2, n + RESIDUAL] = power / spreads[0]
        fixed[:, 1, -1] = -(near.longer @ fleet.input_gw) / spreads[0]
        fixed[:, 2] = signals[:, 9]

    def weights(self, numbers: Floats) -> dict[str, Floats]:
        """A `Learned` network's, from numbers of shape (..., stores, NUMBERS)."""
        shape, slides, shifts, deep_slides = np.split(numbers, _EDGES, axis=-1)
        offset, slope, reserve, depth, deep, deep_depth = np.moveaxis(shape[..., :6], -1, 0)
        slope = _GENTLE_SLOPE * np.exp(slope)
        reserve = _LARGEST_RESERVE / (1 + np.exp(-reserve - self._reserve_odds))
        deep = reserve / (1 + 2 * np.exp(-deep))
        depths = np.stack([_DEPTH * np.exp(depth), _DEEP_DEPTH * np.exp(deep_depth)], axis=-1)

        def weighed(moves: Floats) -> Floats:
            signals = self._signals[:, -moves.shape[-1] :]
            summed: Floats = (moves[..., None, :] @ signals)[..., 0, :]
            return summed

        linear = _SHIFT_STRIDE * weighed(shifts)
        at_empty = self._log_efficiency / 2 + _OFFSET_STRIDE * offset - _USUAL_FILL * slope
        # Common to all stores, so it changes no decision.
        lift = (depths.sum(axis=-1) - at_empty).max(axis=-1, keepdims=True) + _HEADROOM
        hidden = np.empty((*slope.shape, _CURVE_UNITS, linear.shape[-1]))
        hidden[..., 0, :] = _SLIDE_STRIDE * weighed(slides) - self._own / reserve[..., None]
        hidden[..., 1, :] = _SLIDE_STRIDE * weighed(deep_slides) - self._own / deep[..., None]
        hidden[..., :2, -1] += 1.0
        hidden[..., 2:, :] = self._fixed
        return {
            "slope": slope,
            "bias": linear[..., -1] + at_empty + lift,
            "linear": linear[..., :-1],
            "hidden": hidden[..., :-1],
            "hidden_bias": hidden[..., -1],
            "output": np.concatenate([-depths, _OFFSET_STRIDE * shape[..., 6:]], axis=-1),
        }


def _in_step_and_ahead(wave: Floats) -> Floats:
    """The wave and its quarter turn, of a size near 1 unless it is faint. So any phase will do."""
    sine, cosine = wave / np.sqrt(wave @ wave + 0.1)
    waves: Floats = np.sqrt(2) * np.array([[sine, cosine], [-cosine, sine]], np.float64)
    return waves


# It fixes the meaning of `describe` and of `Curves` too: a change to either is a new version.
FORMAT, FORMAT_VERSION = "general policy", 1
_ARRAYS = ("centre", "spread", "least", "most", "hidden", "output")
_LARGEST_NUMBER = 8.0


@dataclass(frozen=True, eq=False)
class SharedNetwork:
    """From a store's description to the numbers of its curve, through one layer of tanh units.

    Attributes:
        centre, spread: what brings each figure to about zero mean and unit spread.
        least, most: each figure's range in training. One that lies beyond is taken at the edge.
        hidden: (figures + 1, units), with the biases last.
        output: (units + figures + 1, NUMBERS). The figures reach it directly too.
    """

    centre: Floats
    spread: Floats
    least: Floats
    most: Floats
    hidden: Floats
    output: Floats
    provenance: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        units = self.hidden.shape[-1]
        shapes = [*[(FIGURES,)] * 4, (FIGURES + 1, units), (units + FIGURES + 1, NUMBERS)]
        for (name, array), shape in zip(self.arrays().items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"The network's {name} must be finite numbers of shape {shape}.")

    def arrays(self) -> Arrays:
        return {name: getattr(self, name) for name in _ARRAYS}

    def layers(self, figures: Floats) -> tuple[Floats, Floats]:
        """What `hidden` and what `output` are applied to, with a row for each store."""
        scaled = (np.clip(figures, self.least, self.most) - self.centre) / self.spread
        inputs = np.column_stack([scaled, np.ones(len(scaled))])
        return inputs, np.hstack([np.tanh(inputs @ self.hidden), inputs])

    def numbers(self, figures: Floats) -> Floats:
        return np.clip(self.layers(figures)[1] @ self.output, -_LARGEST_NUMBER, _LARGEST_NUMBER)

    def save(self, path: PathLike) -> None:
        write_tensors(path, FORMAT, FORMAT_VERSION, {"provenance": self.provenance}, self.arrays())

    @classmethod
    def load(cls, path: PathLike) -> SharedNetwork:
        header, arrays = read_tensors(path, FORMAT, FORMAT_VERSION, "train --method general")
        try:
            return cls(**arrays, provenance=dict(header["provenance"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} does not hold a whole policy: {error}") from error


@cache
def shipped_network() -> SharedNetwork:
    return SharedNetwork.load(Path(__file__).with_name("general.safetensors"))
