"""What `observation="fleet"` adds: each store and the climate, in figures that have no units."""

import numpy as np

from ...compute.arrays import Floats
from ...traces.summary import ClimateSummary
from .drawing import FleetSizes

BOUND = 10.0
_OF_STORE = ("log_days", "log_output", "log_input", "efficiency", "log_leakage")
_OF_CLIMATE = (
    "log_surplus",
    "log_drought_days",
    "sunny_sin",
    "sunny_cos",
    "lean_sin",
    "lean_cos",
)


def descriptor_names(stores: list[str]) -> list[str]:
    return [*(f"{figure}:{store}" for store in stores for figure in _OF_STORE), *_OF_CLIMATE]


def descriptors(sizes: FleetSizes, climates: ClimateSummary) -> Floats:
    """A row for each row of `sizes`, given a stacked climate for each or one for all."""
    unit, hours = climates.deficit_gw[:, None], sizes.deliverable_gwh / sizes.output_gw
    of_stores = [
        np.log(hours / 24),
        np.log(sizes.output_gw / unit),
        np.log(np.maximum(sizes.input_gw / sizes.output_gw, np.exp(-BOUND))),
        sizes.efficiency,
        np.log1p(100 * sizes.leakage_per_hour * hours),
    ]
    drought = climates.drought_gwh(0.5, climates.peak_deficit_gw)[:, None]
    of_climate = [
        np.log(climates.surplus_above(0.0) / climates.deficit_above(0.0))[:, None],
        np.log(drought / (24 * unit)),
        climates.day_gw / unit,
        climates.lean_season,
    ]
    shared = np.broadcast_to(np.hstack(of_climate), (len(hours), len(_OF_CLIMATE)))
    figures = np.hstack([np.stack(of_stores, axis=-1).reshape(len(hours), -1), shared])
    return figures.clip(-BOUND, BOUND)
