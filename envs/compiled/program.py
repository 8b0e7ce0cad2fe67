"""A policy in the form that the compiled loop runs. Built-in and users' policies share it."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from ...compute.arrays import Floats
from ...compute.jit import expanded, specialise
from ...compute.simd import Bank, Pack
from ...compute.simd.kinds import carries_no_data
from .physics import Work


class Context(NamedTuple):
    """What a decision knows of the step, beyond its `Work`. Parts that it leaves cost nothing.

    The fields that `State` has too mean the same as there.
    """

    surplus: Pack  # the residual in GWh
    residual_gw: Pack
    means_gw: Bank  # kept up only for a decision with `uses_means`
    calendar: tuple[float, float, float, float]
    weather_state: Pack
    clock_hours: float
    step: int
    step_hours: float
    per_power: Pack  # 1 / the fleet's total output in GW
    given: Floats  # this step's rows of what was worked out beforehand; see `given_row`
    tables: Any  # `Program.tables`
    scratch: Floats  # flat, with `Program.scratch_rows` packs that last from step to step
    outlook: Any  # the `ForecastArrays`, for a decision with `uses_forecast`
    block: int  # which block of lanes this is
    offset: int  # steps since the start of the period
    used_before: Any  # for each parameter, how many earlier ones are not zero in every lane
    priced: bool  # whether the exact step must leave the offers as those at the levels reached


@expanded
def new_context(
    residual_gw: Pack,
    means_gw: Bank,
    calendar: tuple[float, float, float, float],
    clock_hours: float,
    step_hours: float,
    per_power: Pack,
    weather_state: Pack = -1.0,
    step: int = 0,
    given: Any = None,
    tables: Any = None,
    scratch: Any = None,
    outlook: Any = None,
    block: int = 0,
    offset: int = 0,
    used_before: Any = None,
    priced: bool = False,
) -> Context:
    """Numba gives a tuple's fields no defaults, so every `Context` is built here.

    It is expanded so that it counts references to its arrays just as its caller does.
    """
    return Context(
        surplus=residual_gw * step_hours,
        residual_gw=residual_gw,
        means_gw=means_gw,
        calendar=calendar,
        weather_state=weather_state,
        clock_hours=clock_hours,
        step=step,
        step_hours=step_hours,
        per_power=per_power,
        given=given,
        tables=tables,
        scratch=scratch,
        outlook=outlook,
        block=block,
        offset=offset,
        used_before=used_before,
        priced=priced,
    )


class _DecisionType(types.Type):
    def __init__(self, key: str) -> None:
        self.decision_key = key
        super().__init__(f"Decision({key})")


carries_no_data(_DecisionType)
_DECISIONS: dict[str, Decision] = {}


class Decision:
    """Compiled code that makes one step's choice. The rollout is compiled afresh around each.

    Args:
        piece: `(work, context, parameters) -> None`. With `work.available` and `work.room` known,
            it sets `work.charge` and `work.discharge`, usually through `dispatch` or `project`.
            `parameters` has a row for each of `Program.parameters`, and a column for each lane.
        uses_means: whether it reads the running means.
        uses_forecast: whether it reads the forecast.
        takes_supply: whether it is sound beside generators and inflow. If not, it is refused there.
        one_lane: whether it is written for plain numbers alone, and not for packs.
        key: for code from outside Tideover, a digest of it. Such code is never cached on disk.
    """

    def __init__(
        self,
        piece: Callable[[Work, Context, Floats], None],
        *,
        uses_means: bool = False,
        uses_forecast: bool = False,
        takes_supply: bool = False,
        one_lane: bool = False,
        key: str | None = None,
    ) -> None:
        self.piece, self.uses_means, self.one_lane = piece, uses_means, one_lane
        self.uses_forecast, self.takes_supply = uses_forecast, takes_supply
        self.built_in, self.key = key is None, key or f"{piece.__module__}.{piece.__name__}"
        self._numba_type_ = _DecisionType(self.key)
        _DECISIONS[self.key] = self


def known_decision(key: str) -> Decision | None:
    return _DECISIONS.get(key)


class Program(NamedTuple):
    """A decision, and the numbers that it runs with.

    Attributes:
        parameters: may differ from lane to lane, so that candidates run side by side.
        tables: arrays that all lanes share, and only read.
        scratch_rows: given the forecast's horizon and steps between issues, how many numbers
            each lane keeps from step to step. They start as zeros.
        step_hours: the only length of step that it suits, if there is one.
    """

    decision: Decision
    parameters: Floats
    tables: tuple[NDArray[Any], ...] = ()
    scratch_rows: Callable[[int, int], int] | None = None
    step_hours: float | None = None

    def runs_beside(self, other: Program) -> bool:
        """Whether the two differ in the values of their parameters alone."""
        return (
            self.decision is other.decision
            and len(self.parameters) == len(other.parameters)
            and all(map(np.array_equal, self.tables, other.tables))
        )

    def fingerprint(self, key: str | None = None) -> str:
        """Changes with the numbers, and with any code that is not Tideover's own.

        Built-in code goes by its name, wherever its module lies, unless `key` stands for it.
        """
        lasting = re.sub("#.*#", "", self.decision.key)  # less what holds only in this process
        own = lasting.rpartition(".")[2] if self.decision.built_in else lasting
        digest = hashlib.sha256((key or own).encode())
        # An empty table, such as that of a fleet's generators where it has none, changes nothing.
        for array in (self.parameters, *(table for table in self.tables if table.size)):
            digest.update(repr(array.shape).encode() + array.tobytes())
        return digest.hexdigest()


def carry_out(decision: Any, work: Work, context: Context, parameters: Floats) -> None:
    raise TypeError("carry_out runs only inside kernels")


def uses_means(decision: Any) -> bool:
    raise TypeError("uses_means runs only inside kernels")


def _choose_piece(decision, work, context, parameters):  # type: ignore[no-untyped-def]
    piece = _DECISIONS[decision.decision_key].piece
    return lambda decision, work, context, parameters: piece(work, context, parameters)


def _choose_flag(decision):  # type: ignore[no-untyped-def]
    flag = _DECISIONS[decision.decision_key].uses_means
    return lambda decision: flag


specialise(carry_out, _choose_piece)
specialise(uses_means, _choose_flag)
