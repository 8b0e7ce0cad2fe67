"""The rolling-horizon policy: plan over the forecast, and value what is left at its end."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Self

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import Layout, fixed_bank
from ...envs.compiled.physics import fleet_rows, new_work, total
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...traces.forecasts.forecast import Forecast, as_forecast, steps_between_issues
from ..interface import Policy, check_forecast
from ..outlook import Outlook
from ..program import Program, new_context
from ..rules.exponential import Exponential
from ..storable import Contents, Storable
from ..trained import TrainedPolicy
from .learned import Learned, network_parameters
from .marks import CAUTION, LOOKAHEAD, MIX, TUNED_PER_MARK, mark_count, planned_values, scratch_rows


def end_values(values: Policy | None, fleet: Fleet) -> Learned:
    """A value policy as a network. None is the same value for all energy, wherever it is."""
    rule = values.for_fleet(fleet).rule if isinstance(values, TrainedPolicy) else values
    if isinstance(rule, Learned):
        rule._check(fleet)
        return rule
    if rule is None or isinstance(rule, Exponential):
        # Not quite flat, so that like stores are not tied.
        nearly_flat = 1e-6 * fleet.output_gw / fleet.deliverable_gwh
        return Learned.start(fleet, rule.lambdas_for(fleet) if rule else nearly_flat, units=0)
    raise InputError(f"End values must be an exponential or a learned policy; got {values!r}.")


def checked_hours(hours: float | None) -> float | None:
    if hours is not None and not (isinstance(hours, int | float) and 0 < hours < math.inf):
        raise InputError(f"hours must be a positive number, or None; got {hours!r}.")
    return hours


def by_size(fleet: Fleet) -> Ints:
    return np.argsort(-fleet.deliverable_gwh, kind="stable")


class Lookahead(Storable):
    """Plans over the forecast each time one is issued, at compiled speed.

    Args:
        values: prices what is left in the stores at the forecast's end: an `Exponential`, a
            `Learned` or a trained policy. With None all energy is worth the same, so that the
            plan only avoids shortfall, and then losses, within the horizon.
        caution: plan for a residual this many typical errors below the forecast.
        hours: plan no further ahead than this. A plan takes the forecast for the truth, and so
            holds no reserve against its errors. `Forecast.skilful_hours` is a good limit.

    `train` with a forecast returns one of these with its end values learned, and four more numbers
    learned for each mark: where between two equally good flows it plans, its caution, the share of
    the end level that is kept whatever the forecast, and a margin.
    """

    kind = "lookahead"
    forecast_hours = 0.0
    trained_forecast: Forecast | None = None

    def __init__(
        self, values: Policy | None, caution: float = 0.0, hours: float | None = None
    ) -> None:
        if not math.isfinite(caution):
            raise InputError(f"caution must be a finite number; got {caution}.")
        self.values, self.caution, self.hours = values, caution, checked_hours(hours)
        self._trained: tuple[Floats, Ints] | None = None
        self.reset()

    @classmethod
    def _of(
        cls,
        values: Learned,
        tuning: Floats,
        order: Ints,
        forecast: Forecast | None,
        hours: float | None = None,
    ) -> Self:
        """A trained one. `tuning` has a row for each mark, and `order` lists the stores by size."""
        policy = cls(values, hours=hours)
        policy._trained, policy.trained_forecast = (tuning, order), forecast
        policy.forecast_hours = forecast.hours if forecast else 0.0
        return policy

    def _tuning_and_order(self, fleet: Fleet) -> tuple[Floats, Ints]:
        if self._trained is not None:
            return self._trained
        tuning = np.zeros((mark_count(len(fleet)), TUNED_PER_MARK))
        tuning[:, MIX], tuning[:, CAUTION] = 0.5, self.caution
        return tuning, by_size(fleet)

    def _described_as(self) -> str:
        if self.trained_forecast:
            return f"plans over the forecast, as it was trained to for {self.trained_forecast}"
        if self.values is None:
            return "plans over the forecast, with no thought for what comes after"
        return ""

    def reset(self) -> None:
        self._last: tuple[Any, Floats] = None, np.zeros(0)

    def act(self, state: State) -> Floats:
        hours, path = state.step_hours, state.forecast_gw
        reach = None if path is None else Forecast("perfect", (len(path) + 0.999) * hours)
        check_forecast(self, reach)
        stores, every = len(state.fleet), steps_between_issues(len(path), hours)
        step, age = int(state.step), int(state.step) % every
        program, (expected, scratch) = self.compiled_form(state.fleet), self._last
        # The plan holds until the next issue, if this is the step after the last one asked about.
        if expected != (step, len(path), state.fleet):
            scratch = np.zeros(scratch_rows(stores, len(path), every))
        self._last = (step + 1, len(path), state.fleet), scratch
        errors = np.concatenate([np.zeros(age + 1), state.forecast_error_gw])
        flat = np.zeros(len(errors), np.int64)
        outlook = Outlook(np.append(0.0, path), flat[:1], flat, errors, len(path), every, step)
        now = float(state.residual_gw), float(state.clock_hours), float(hours)
        decision, rows = state.levels.astype(float), fleet_rows(state.fleet.limits(hours))
        numbers = program.parameters[:, None], program.tables, scratch
        _decide_once(Layout(stores, 1), rows, numbers, outlook, now, decision)
        return decision

    def compiled_form(self, fleet: Fleet) -> Program:
        network, (tuning, order) = end_values(self.values, fleet), self._tuning_and_order(fleet)
        parameters = np.concatenate([tuning.ravel(), network_parameters(network.weights())])
        tables = order, np.array([float(self.hours or self.forecast_hours or math.inf)])
        return Program(LOOKAHEAD, parameters, tables, partial(scratch_rows, len(fleet)))

    def _contents(self, fleet: Fleet) -> Contents:
        arrays, settings = end_values(self.values, fleet)._contents(fleet)
        tuning, order = self._tuning_and_order(fleet)
        own = {"forecast": str(self.trained_forecast or "none"), "hours": self.hours}
        return Contents(arrays | {"tuning": tuning, "order": order}, settings | own)

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, n = dict(contents.arrays), len(fleet)
        tuning, order = arrays.pop("tuning"), arrays.pop("order").astype(np.int64)
        whole = tuning.shape == (mark_count(n), TUNED_PER_MARK) and np.isfinite(tuning).all()
        if not whole or sorted(order.tolist()) != list(range(n)):
            raise ValueError("its plan is for another number of stores")
        network = Learned._from_contents(Contents(arrays, contents.settings), fleet)
        forecast, hours = as_forecast(contents.settings["forecast"]), contents.settings.get("hours")
        return cls._of(network, tuning, order, forecast, hours)

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        network = end_values(self.values, fleet)._reordered(fleet, order)
        tuning, ranked = self._tuning_and_order(fleet)
        return self._of(
            network, tuning, np.argsort(order)[ranked], self.trained_forecast, self.hours
        )


@kernel
def _decide_once(
    layout: Any, fleet: Floats, numbers: Any, outlook: Outlook, now: Any, levels: Floats
) -> None:
    """Replace the levels with log v_i."""
    (parameters, tables, scratch), (residual, clock, hours) = numbers, now
    work = new_work(layout, fleet)
    for i in range(len(layout)):
        work.levels[i] = levels[i]
    context = new_context(
        residual_gw=residual,
        means_gw=fixed_bank(layout, 2),
        calendar=(0.0, 0.0, 0.0, 0.0),
        clock_hours=clock,
        step_hours=hours,
        per_power=hours / total(work.max_output),
        tables=tables,
        scratch=scratch,
        outlook=outlook,
    )
    planned_values(work, context, parameters)
    for i in range(len(layout)):
        levels[i] = work.offers[i]
