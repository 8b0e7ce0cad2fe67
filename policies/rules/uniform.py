"""Random decisions: the floor that any policy should beat."""

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import check_seed, uniform
from ...envs.model.actions import LOG_VALUE_PER_ACTION
from ..interface import OpenLoop


class Random(OpenLoop):
    """Values drawn uniformly from the action box, by the seed and the step's number."""

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_seed(seed)

    def decisions(self, steps: Ints, stores: int) -> Floats:
        return -2 * LOG_VALUE_PER_ACTION * uniform(self.seed, steps[..., None], np.arange(stores))
