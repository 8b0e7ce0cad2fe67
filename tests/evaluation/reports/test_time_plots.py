from dataclasses import replace

import numpy as np
import pytest
from cases import small_system
from matplotlib import dates

from tideover.envs import Scenario, Store
from tideover.evaluation import evaluate
from tideover.evaluation.reports.time_plots import (
    plot_levels,
    plot_unserved,
    plot_worst_event,
    worst_event,
)
from tideover.traces import Trace


def across_midsummer(generated=False):
    """Short of 2 GW for the four hours around the start of July 1991, and of 3 GW once before."""
    values = np.full(2 * 8760, 1.0)
    july = 8760 + 181 * 24
    values[july - 2 : july + 2], values[100] = -7, -8
    stores = [Store("a", 100, 3, 1, 0.5), Store("b", 100, 2, 1, 0.9)]
    return evaluate(Scenario(stores, Trace(values, "1990-01-01", generated=generated)), "grtef")


def test_the_worst_event_is_whole_and_its_parts_add_up_to_the_deficit():
    axes = plot_worst_event(across_midsummer()).axes[0]
    assert axes.get_title() == "The worst event: 8.00 GWh unserved in 4 h, from 30 June 1991"
    layers = {patch.get_label(): patch.get_data() for patch in axes.patches[:-1]}
    heights = [(layers[k].values - layers[k].baseline).max() for k in ("a", "b", "shortfall")]
    assert heights == pytest.approx([3, 2, 2])
    assert layers["demand minus\ngeneration"].values.max() == 7


@pytest.mark.parametrize("plot", [plot_unserved, plot_levels, plot_worst_event])
def test_only_real_weather_has_dates(plot):
    real, generated = (plot(across_midsummer(flag)).axes[-1] for flag in (False, True))
    assert dates.num2date(np.mean(real.get_xlim())).year in (1990, 1991)
    assert ("Date" in real.get_xlabel(), "Date" in generated.get_xlabel()) == (True, False)


def test_each_curve_ends_at_its_total():
    for weather in ({}, {"split": "test"}, {"ensemble": 40}, {"ensemble": 80}):
        found = evaluate(small_system(), ["ggddf", "grtef"], **weather)
        ends = [line.get_ydata()[-1] for line in plot_unserved(found).axes[0].lines]
        assert ends == pytest.approx([*sorted(found.table["unserved_gwh"]), found.power_floor_gwh])


def test_an_ensembles_worst_event_is_found_in_any_stream():
    found = evaluate(small_system(), "grtef", ensemble=150)
    event, is_worst = worst_event(found, "grtef")
    assert is_worst
    assert event.unserved_gwh == pytest.approx(found.rollouts["grtef"].worst_event_gwh)


def test_with_no_shortfall_the_deepest_deficit_is_drawn():
    scenario = replace(across_midsummer().scenario, fleet=[Store("a", 100, 9, 1, 0.5)])
    title = plot_worst_event(evaluate(scenario, "grtef")).axes[0].get_title()
    assert title == "No shortfall; the deepest deficit, from 5 January 1990"
