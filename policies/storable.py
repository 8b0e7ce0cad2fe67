"""Policies that write themselves to a policy file."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats
from ..envs.model.observations import FEATURE_NAMES
from ..envs.model.stores import Fleet
from ..fileio.errors import InputError
from ..fileio.tensor_files import Arrays
from .interface import Policy

_KINDS: dict[str, type[Storable]] = {}


class Contents(NamedTuple):
    """A policy's own part of its file."""

    arrays: Arrays
    settings: dict[str, Any]  # as JSON can hold them


class Storable(Policy):
    """A subclass names its `kind`, by which a file finds it again."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS.setdefault(cls.kind, cls)

    @abstractmethod
    def _contents(self, fleet: Fleet) -> Contents: ...

    @classmethod
    @abstractmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        """Raises KeyError, TypeError or ValueError if something is missing or does not fit."""

    @abstractmethod
    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        """The policy for a fleet whose store i is store `order[i]` of `fleet`."""

    def _check(self, fleet: Fleet) -> None:
        """Raises `InputError` if the policy is for another number of stores."""
        self.compiled_form(fleet)


def stored_policy(kind: str | None, contents: Contents, fleet: Fleet) -> Storable:
    """The earliest files, and checkpoints, name no kind: they hold lambdas or a network."""
    kind = kind or ("exponential" if "lambda_per_hour" in contents.arrays else "network")
    if kind not in _KINDS:
        raise InputError(f"its kind, {kind!r}, is unknown. If it is newer, upgrade Tideover.")
    return _KINDS[kind]._from_contents(contents, fleet)


def on_all_features(weights: NDArray[Any], names: Sequence[str]) -> NDArray[Any]:
    """Weights whose last axis is the levels and then `names`, laid out as the observation is."""
    if unknown := [name for name in names if name not in FEATURE_NAMES]:
        raise InputError(f"it reads {unknown[0]!r}, an unknown feature. Upgrade Tideover.")
    stores = weights.shape[-1] - len(names)
    if stores < 1:
        raise ValueError("it has fewer weights than inputs")
    full = np.zeros((*weights.shape[:-1], stores + len(FEATURE_NAMES)), weights.dtype)
    full[..., [*range(stores), *(stores + FEATURE_NAMES.index(name) for name in names)]] = weights
    return full


def levels_reordered(weights: Floats, order: list[int]) -> Floats:
    """The same, with the stores' levels in another order."""
    return weights[..., [*order, *range(len(order), weights.shape[-1])]]
