"""A graph as a policy: it runs compiled, and its file needs neither torch nor a network's class."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np

from ... import __version__
from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import (
    VECTORS,
    Bank,
    Pack,
    any_positive,
    bank_at,
    double,
    maximum,
    minimum,
    single,
    singles_at,
    square_root,
    stack_bank,
    where,
)
from ...envs.compiled.observations import observe, observe_supply, scaled_power
from ...envs.compiled.physics import Work, dispatch, project, reached, redispatch
from ...envs.compiled.program import Context, Decision, Program
from ...envs.compiled.supply import total
from ...envs.model.actions import log_values_of, to_decision
from ...envs.model.exact_step import reaches
from ...envs.model.inputs import columns_of
from ...envs.model.observations import (
    CONTEXT_SIZE,
    FEATURE_NAMES,
    Observations,
    State,
    forecast_spans,
)
from ...envs.model.scenario import Scenario, ScenarioLike
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.scenarios import scenario_for
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_choice
from ...fileio.guard import check_outputs
from ...fileio.inputs import sources_of
from ...traces.forecast import Forecast
from ...traces.weather import Record, Weather
from ..dense import LEAK, set_input
from ..interface import Policy, check_forecast, name_of
from ..outlook import forecast_mean
from ..trained import Contents, Storable, TrainedPolicy
from ..values.interface import ValuePolicy
from .building import Builder, UntraceableError, apply, clipped
from .compiled import Tables, graph_tables, log, output_of, run_graph, slots_for
from .graph import Graph

# log v_i; the slopes of V in the observed levels; rates in GW; or shares of full power.
Output = Literal["log_values", "slopes", "rates", "shares"]
_LOG_VALUES, _SLOPES, _RATES, _SHARES = range(4)
_SMALLEST_SLOPE = 1e-4


class ForecastShown(NamedTuple):
    """How far ahead a network sees, in steps of what length."""

    steps: int = 0
    step_hours: float = 1.0

    @classmethod
    def in_run(cls, weather: Weather, scenario: Scenario | None) -> ForecastShown:
        """All of this run's forecast."""
        own, hours = weather.forecaster, weather.record.step_hours
        forecast = own.forecast if own else scenario and scenario.forecast
        return cls(forecast.steps(hours) if forecast else 0, hours)

    @property
    def hours(self) -> float | None:
        return self.steps * self.step_hours or None

    @property
    def stops(self) -> list[int]:
        """Where each mean that is observed ends, in steps."""
        return [span.stop for span in forecast_spans(*self).values()]

    def observation(self, state: State, policy: Any) -> Observations:
        """The env's full observation, with just this much of the state's forecast."""
        path, hours = state.forecast_gw, state.step_hours
        if self.steps and hours != self.step_hours:
            raise InputError(
                f"{name_of(policy)} reads a forecast in steps of {self.step_hours:g} hours, and "
                f"this weather has steps of {hours:g}. Give weather in its own steps."
            )
        if (given := 0 if path is None else path.shape[-1]) < self.steps:
            check_forecast(policy, Forecast("perfect", given * hours) if given else None)
        levels = state.levels.clip(0, state.fleet.deliverable_gwh)  # the exact step rounds
        shown = path[..., : self.steps] if self.steps else None
        return replace(state, levels=levels, forecast_gw=shown).observation()


def supply_shown(fleet: Fleet) -> tuple[int, ...]:
    """Which of the columns of inputs are observed, and then the margin; none for stores alone."""
    observed = [column.is_observed for column in columns_of(fleet)]
    return () if fleet.stores_alone else tuple(np.flatnonzero([*observed, True]).tolist())


def decisions_of(output: Output, fleet: Fleet, given: Any) -> Floats:
    """Log values, or rates in GW. A slope at or below zero becomes a very small one, in order."""
    found: Floats = np.asarray(given, np.float64)
    if output == "slopes":
        slopes = found * (fleet.deliverable_gwh.sum() / fleet.deliverable_gwh)
        found = np.arcsinh(slopes / (2 * _SMALLEST_SLOPE)) + math.log(_SMALLEST_SLOPE)
    return to_decision(fleet, "rates", found) if output == "shares" else found


@dataclass(frozen=True, eq=False)
class GraphPolicy(Storable):
    """An agent's network, from the env's full observation to one number for each store.

    Attributes:
        supply: `supply_shown`, for the fleet that it observes.
        iterations: of the exact step, for `GraphValues`.
    """

    graph: Graph
    output: Output
    forecast: ForecastShown = ForecastShown()  # noqa: RUF009
    supply: tuple[int, ...] = ()
    iterations: int = 1

    kind = "graph"
    batched = True

    def __post_init__(self) -> None:
        check_choice("output", self.output, get_args(Output))
        by_rates = self.output in ("rates", "shares") or len(reaches(self.iterations))
        object.__setattr__(self, "action", "rates" if by_rates else "values")
        object.__setattr__(self, "forecast_hours", self.forecast.hours)
        others = CONTEXT_SIZE + len(self.forecast.stops) + len(self.supply)
        if self.graph.inputs != len(self.graph.outputs) + others:
            raise InputError("The network must take one observation, and give a number a store.")

    def _check(self, fleet: Fleet) -> None:
        if (stores := len(self.graph.outputs)) != len(fleet):
            raise InputError(f"This network is for {stores} store(s); the fleet has {len(fleet)}.")
        if self.supply != supply_shown(fleet):
            raise InputError(
                "This network observes other generators or inflow than this fleet has. Train one "
                "for this fleet."
            )

    def _read_as(self) -> str:
        return "shares of full power" if self.output == "shares" else super()._read_as()

    def _without_idle_forecast(self) -> Self:
        """If it makes no use of its forecast, a run need not have one."""
        graph, count = self.graph, len(self.forecast.stops)
        first = len(graph.outputs) + CONTEXT_SIZE
        if not count or graph.needed()[first : first + count].any():
            return self
        places = np.r_[:first, [0] * count, first : graph.inputs - count]
        return replace(
            self, graph=graph.rewired(graph.inputs - count, places), forecast=ForecastShown()
        )

    def _decisions(self, state: State) -> Floats:
        self._check(state.fleet)
        return self._from_observations(state.fleet, self.forecast.observation(state, self))

    def _from_observations(self, fleet: Fleet, observations: Observations) -> Floats:
        return decisions_of(self.output, fleet, self.graph(observations))

    def _scratch_rows(self, *_: int) -> int:
        return -(-slots_for(self.graph) // 2)  # a row is in double precision

    def act(self, state: State) -> Floats:
        return self._decisions(state)

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        lists = [get_args(Output).index(self.output)], self.forecast.stops, self.supply
        own = graph_tables(self.graph, len(self.graph.outputs)), reaches(self.iterations)
        return *own[0], own[1], *(np.array(each, np.int64) for each in lists)

    def compiled_form(self, fleet: Fleet) -> Program | None:
        self._check(fleet)
        if not VECTORS:
            return None
        (steps, hours), rows = self.forecast, self._scratch_rows
        if steps:
            return Program(_WITH_FORECAST, np.zeros(1), self._tables, rows, hours)
        return Program(_PLAIN, np.zeros(1), self._tables, rows)

    def _contents(self, fleet: Fleet) -> Contents:
        arrays, settings = self.graph.to_data()
        own = {key: getattr(self, key) for key in ("output", "supply", "iterations")}
        shown = {"features": FEATURE_NAMES, "forecast": self.forecast._asdict()}
        return Contents(arrays, settings | own | shown)

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        settings, graph = contents.settings, Graph.from_data(*contents)
        forecast, supply = ForecastShown(**settings["forecast"]), tuple(settings["supply"])
        graph = _on_all_features(graph, settings["features"])
        return cls(graph, settings["output"], forecast, supply, settings["iterations"])

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        places, columns = np.arange(self.graph.inputs), np.arange(len(columns_of(fleet)) + 1)
        places[: len(order)], first = np.argsort(order), len(fleet.generators)
        columns[first : first + len(order)] = first + np.argsort(order)
        moved, start = columns[list(self.supply)], len(places) - len(self.supply)
        places[start:] = start + np.argsort(np.argsort(moved))
        graph = self.graph.rewired(len(places), places, order)
        return replace(self, graph=graph, supply=tuple(sorted(moved.tolist())))


class GraphValues(ValuePolicy, GraphPolicy):  # type: ignore[misc]
    """A `ValueModule`'s network. Its values are marginal values, and it takes the exact step."""

    kind = "value graph"

    def log_values(self, state: State) -> Floats:
        return self._decisions(state)

    def _read_as(self) -> str:
        return values_in_words(self.output)

    def compiled_form(self, fleet: Fleet) -> Program | None:
        return GraphPolicy.compiled_form(self, fleet)


def values_in_words(output: Output) -> str:
    return ("the slopes of V" if output == "slopes" else "log values") + ", with the exact step"


def traced_policy(
    policy: Any, scenario: Scenario, provenance: dict[str, Any], purpose: str
) -> TrainedPolicy:
    """A copy of a user's network, from its policy's `_traced`, so that it can be `purpose`."""
    try:
        traced = policy._for_run(Record(scenario.trace), scenario)._traced(scenario.fleet)
    except UntraceableError as reason:
        raise InputError(
            f"{name_of(policy)} cannot be {purpose}, because {reason}. It can still be evaluated "
            "as it is."
        ) from reason
    made = {"scenario": scenario.name, "tideover_version": __version__} | provenance
    return TrainedPolicy(traced._without_idle_forecast(), scenario.fleet, made)


def save_traced(
    policy: Policy, path: PathLike, scenario: ScenarioLike | Task, provenance: dict[str, Any]
) -> None:
    loaded = scenario_for(scenario)
    traced = traced_policy(policy, loaded, provenance, "saved as a policy file")
    check_outputs(path, reads=sources_of(loaded))
    traced.save(path)


def _on_all_features(graph: Graph, names: list[str]) -> Graph:
    """A graph that was stored with these features after the levels, for today's observation."""
    if unknown := [name for name in names if name not in FEATURE_NAMES]:
        raise InputError(f"it reads {unknown[0]!r}, an unknown feature. Upgrade Tideover.")
    stores, inputs = len(graph.outputs), graph.inputs + CONTEXT_SIZE - len(names)
    known = [*range(stores), *(stores + FEATURE_NAMES.index(name) for name in names)]
    if len(known) > graph.inputs:
        raise ValueError("it has fewer inputs than features")
    return graph.rewired(inputs, [*known, *range(stores + CONTEXT_SIZE, inputs)])


class _Perceptron(GraphPolicy):
    """Opens the files in which earlier releases kept a plain chain of layers."""

    kind = "perceptron"

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Any:
        (arrays, settings), (centre, factor, bound) = contents, contents.arrays["scaling"]
        activations: dict[str, Any] = {
            "none": lambda x: x,
            "relu": lambda x: clipped(x, 0),
            "leaky_relu": lambda x: clipped(x, x * LEAK),
            "clip": lambda x: clipped(x, -1, 1),
            "silu": lambda x: x * apply("sigmoid", x),
            **{name: partial(apply, name) for name in ("tanh", "sigmoid")},
        }
        builder = Builder(len(centre))
        units = clipped((builder.inputs - centre) * factor, -bound, bound)
        for k, name in enumerate(settings["activations"]):
            units = activations[name](units.dense(arrays[f"weights.{k}"].T, arrays[f"bias.{k}"]))
        graph = builder.graph(log_values_of(units) if settings["output"] == "values" else units)
        output: Output = "shares" if settings["output"] == "rates" else "log_values"
        return GraphPolicy(_on_all_features(graph, settings["features"]), output)


_REACHES, _OUTPUT, _STOPS, _SUPPLY = range(len(Tables._fields), len(Tables._fields) + 4)
_NOT_FINITE = (
    "The network gave NaN or infinity. Look for diverged training, or for the log of a level, "
    "which may be zero."
)


@inlined
def slots_in(work: Work, context: Context) -> Bank:
    return singles_at(bank_at(work.levels, context.scratch, 0))


@inlined
def show_supply(supply: Any, now: Any, step_hours: float, tables: Any, slots: Bank) -> None:
    """Set the last inputs. `now` is as for `observe_supply`."""
    if supply is None:
        return
    observe_supply(supply, now, step_hours)
    first = len(supply.inflow) + CONTEXT_SIZE + len(tables[_STOPS])
    for k in range(len(tables[_SUPPLY])):
        set_input(supply.inflow, slots, first + k, supply.features[tables[_SUPPLY][k]])


@inlined
def _log_slope(work: Work, store: int, slope: Pack) -> Pack:
    half = single(0.5 * slope * total(work.capacity) * work.per_capacity[store])
    size = log(square_root(half * half + _SMALLEST_SLOPE**2) + maximum(half, 0.0 - half))
    return double(work.levels, where(half < 0.0, 2 * math.log(_SMALLEST_SLOPE) - size, size))


@inlined
def take_graph_step(work: Work, context: Context, slots: Bank, at_end: bool) -> None:
    """Set the flows, once all inputs but the levels are in the slots.

    With `at_end`, the offers are left as those at the levels which the step reaches.
    """
    tables, levels = context.tables, stack_bank(work.levels, 0)
    shares, output = tables[_REACHES], tables[_OUTPUT][0]
    for i in range(len(levels)):
        levels[i] = work.levels[i]
    for k in range(len(shares) + 1 + at_end):
        for i in range(len(levels)):
            fraction = minimum(maximum(levels[i] * work.per_capacity[i], 0.0), 1.0)
            set_input(levels, slots, i, fraction)
        run_graph(levels, tables, slots, k > 0)
        for i in range(len(levels)):
            given = output_of(levels, tables, slots, i)
            if any_positive(where(maximum(given, 0.0 - given) < math.inf, 0.0, 1.0)):
                raise InputError(_NOT_FINITE)
            work.offers[i] = _log_slope(work, i, given) if output == _SLOPES else given
        if k > len(shares):
            return
        if output >= _RATES:
            _propose(work, context.step_hours, output == _SHARES)
            project(work, context.surplus)
        elif k == 0:
            dispatch(work, context.surplus)
        else:
            redispatch(work, context.surplus, shares[k - 1])
        reached(work, levels)


@inlined
def _propose(work: Work, step_hours: float, as_shares: bool) -> None:
    for i in range(len(work.rates)):
        given, full_charge = work.offers[i], work.efficiency[i] * work.max_input[i]
        full = where(given < 0.0, work.max_output[i], full_charge)
        work.rates[i] = given * full if as_shares else given * step_hours


@inlined
def _graph(work: Work, context: Context, parameters: Floats) -> None:
    features, slots = stack_bank(work.levels, CONTEXT_SIZE), slots_in(work, context)
    observe(work, context, features)
    for k in range(len(work.levels), len(features)):
        set_input(work.levels, slots, k, features[k])
    show_supply(work.supply, context, context.step_hours, context.tables, slots)
    take_graph_step(work, context, slots, context.priced and len(context.tables[_REACHES]) > 0)


@inlined
def _graph_with_forecast(work: Work, context: Context, parameters: Floats) -> None:
    stops, first = context.tables[_STOPS], len(work.levels) + CONTEXT_SIZE
    for k in range(len(stops)):
        mean = scaled_power(forecast_mean(work.levels, context, stops, k), context.per_power)
        set_input(work.levels, slots_in(work, context), first + k, mean)
    _graph(work, context, parameters)


_PLAIN = Decision(_graph, uses_means=True, takes_supply=True)
_WITH_FORECAST = Decision(
    _graph_with_forecast, uses_means=True, uses_forecast=True, takes_supply=True
)
