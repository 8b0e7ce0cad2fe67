"""A plot that has no room for every store says so."""

import re

import numpy as np
from matplotlib.text import Text

from tideover.envs import Fleet, Scenario, Store
from tideover.evaluation import evaluate, outlook
from tideover.evaluation.reports.time_plots import plot_levels
from tideover.evaluation.seasons.results import plot_fan, plot_risk
from tideover.policies import Exponential
from tideover.traces import Trace
from tideover.training import plot_values

STORES = [Store(f"s{k}", 100 * (k + 1), 1, 1, 0.9) for k in range(7)]


def shown(figure):
    """How many stores it names, and what it says of the rest."""
    words = " ".join(text.get_text() for text in figure.findobj(Text))
    return sum(store.name in words for store in STORES), re.findall(r"Only the (.*?) stores", words)


def test_each_store_is_drawn_or_counted():
    trace = Trace(np.random.default_rng(0).normal(0.5, 3, 1100), "2001-07-01", 24)
    system, levels = Scenario(STORES, trace), {store.name: 0.5 for store in STORES}
    season = outlook(
        system, date="2004-01-01", until="2004-01-11", levels=levels, seasons=32, policy="hybrid"
    )
    six = 6, ["6 largest of the 7"]
    assert shown(plot_values(Exponential([0.01] * 4), Fleet(STORES[:4]))) == (4, [])
    assert shown(plot_values(Exponential([0.01] * 7), system.fleet)) == six
    assert shown(plot_levels(evaluate(system, "hybrid"))) == shown(plot_fan(season)) == six
    assert shown(plot_risk(season)) == (3, ["3 largest of the 7"])
