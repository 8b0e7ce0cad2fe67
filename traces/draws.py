"""Random numbers addressed by position, so that no draw depends on chunking or on workers."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import check_count
from .trace import Floats

_SHIFTS_AND_MULTIPLIERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def check_seed(seed: object) -> int:
    return check_count("seed", seed, least=0, most=2**63 - 1)


def uniform(*keys: ArrayLike) -> Floats:
    """A draw from [0, 1) for each combination of the broadcast whole-number `keys`.

    Each key is mixed in with the SplitMix64 finaliser.
    """
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = (state ^ np.asarray(key).astype(np.uint64)) + _GOLDEN_GAMMA
        for shift, multiplier in _SHIFTS_AND_MULTIPLIERS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
    return (state >> np.uint64(11)) * 2.0**-53
