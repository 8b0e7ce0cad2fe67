"""The one network that all stores share, and its file."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ....compute.arrays import Floats
from ....fileio.atomic import PathLike
from ....fileio.errors import InputError
from ....fileio.tensor_files import Arrays, read_tensors, write_tensors
from .curves import NUMBERS
from .description import FIGURES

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
